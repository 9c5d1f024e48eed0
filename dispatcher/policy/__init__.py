"""Looking beyond one window: holding orders back, and telling idle drivers where to wait."""
