"""Made-up rows under the column names of public delivery data sets."""

from datetime import date

from dispatcher.geometry import Point
from tests.support.importing import run_import, utc


def test_zomato_has_a_misspelt_header_padding_and_fractions_of_a_day(tmp_path):
    table = """\
ID,Delivery_person_ID,Restaurant_latitude,Restaurant_longitude,Delivery_location_latitude,\
Delivery_location_longitude,Order_Date,Time_Orderd,Time_Order_picked,Type_of_vehicle,City,Time_taken(min)
0xa1 ,P1 ,18.51,73.85,18.55,73.89,02-03-2022,21:55,22:10,motorcycle ,Urban ,(min) 24
0xa2 ,P2 ,18.51,73.85,18.53,73.87,19-03-2022,0.75,18:10,scooter ,Metropolitian ,(min) 31
0xa3 ,P3 ,-18.51,73.85,18.53,73.87,19-03-2022,18:05,18:10,scooter ,NaN ,(min) 19
0xa4 ,P3 ,18.51,73.85,18.53,73.87,19-03-2022,NaN ,18:10,scooter ,Urban ,(min) 19
"""
    result = run_import(tmp_path, table)
    assert [(order.order_id, order.zone, utc(order.ts)) for order in result.orders] == [
        ("0xa1", "default", "2022-03-02 21:55:00"),
        ("0xa2", "default", "2022-03-19 18:00:00"),
    ]
    assert "(1 trip too long, 1 no time)" in result.told


def test_meituan_has_millionths_of_a_degree_and_zero_for_no_time(tmp_path):
    table = """\
,dt,order_id,waybill_id,courier_id,estimate_arrived_time,poi_id,sender_lng,sender_lat,recipient_lng,recipient_lat,\
dispatch_time,estimate_meal_prepare_time,order_push_time,platform_order_time
0,20221017,5,9,1,1666002400,3,174500000,45900000,174510000,45910000,1666000100,0,1666000050,1666000000
"""
    (order,) = run_import(tmp_path, table).orders
    assert (order.order_id, order.restaurant_id, order.pickup) == ("5", "3", Point(lat=45.9, lon=174.5))
    assert (order.ts, order.ready_at, order.promised_at) == (1666000000, None, 1666002400)


def test_sendy_has_days_of_a_month_that_it_does_not_name(tmp_path):
    table = """\
Order No,User Id,Placement - Day of Month,Placement - Weekday (Mo = 1),Placement - Time,Pickup - Time,\
Pickup Lat,Pickup Long,Destination Lat,Destination Long,Rider Id
Order_No_1,User_Id_2,9,1,2:05:10 PM,2:31:00 PM,-1.3,36.8,-1.31,36.82,Rider_Id_3
"""
    (order,) = run_import(tmp_path, table, day=date(2026, 3, 1)).orders
    assert utc(order.ts) == "2026-03-09 14:05:10"


def test_lade_has_dates_without_a_year(tmp_path):
    table = """\
order_id,region_id,city,courier_id,lng,lat,accept_time,accept_gps_lng,accept_gps_lat,delivery_time,ds
8,1,Shanghai,4,121.52,31.08,06-24 08:15:00,121.5,31.07,06-24 10:02:00,624
"""
    (order,) = run_import(tmp_path, table, day=date(2022, 1, 1)).orders
    assert (utc(order.ts), order.pickup.lon, order.dropoff.lon) == ("2022-06-24 08:15:00", 121.5, 121.52)


def test_delivery_center_has_a_column_for_each_part_of_a_time(tmp_path):
    table = """\
order_id,store_id,delivery_order_id,order_created_hour,order_created_day,order_moment_created,order_moment_accepted,\
order_moment_ready,store_latitude,store_longitude,customer_latitude,customer_longitude
71,12,72,0,14,1/14/2021 12:01:30 AM,1/14/2021 12:02:00 AM,1/14/2021 12:11:30 AM,-30.03,-51.2,-30.04,-51.21
"""
    (order,) = run_import(tmp_path, table).orders
    assert (order.order_id, utc(order.ts), order.ready_at - order.ts) == ("71", "2021-01-14 00:01:30", 600)
