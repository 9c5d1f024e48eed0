import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.AlterConfigPolicy;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Imitates the topic policies of managed services. A topic's name says which one it is under. */
public class ManagedPolicy implements CreateTopicPolicy, AlterConfigPolicy {
    private static final Set<String> SERVERLESS = Set.of(
        "cleanup.policy", "compression.type", "max.message.bytes", "message.timestamp.type",
        "retention.bytes", "retention.ms");
    private static final Map<String, Long> CONFLUENT_LEAST = Map.of(
        "segment.bytes", 52_428_800L, "segment.ms", 14_400_000L, "max.compaction.lag.ms", 21_600_000L);

    private static void check(String topic, Map<String, String> configs) {
        configs.forEach((name, value) -> {
            boolean isAllowed = true;
            if (topic.startsWith("serverless")) {
                isAllowed = SERVERLESS.contains(name);
            } else if (topic.startsWith("confluent") && CONFLUENT_LEAST.containsKey(name)) {
                isAllowed = Long.parseLong(value) >= CONFLUENT_LEAST.get(name);
            } else if (topic.startsWith("confluent")) {
                isAllowed = SERVERLESS.contains(name) || name.equals("min.insync.replicas");
            } else if (topic.startsWith("uncompacted")) {
                isAllowed = !value.equals("compact");
            }
            if (!isAllowed) {
                throw new PolicyViolationException(name + " may not be " + value);
            }
        });
    }

    public void validate(CreateTopicPolicy.RequestMetadata request) {
        check(request.topic(), request.configs());
    }

    public void validate(AlterConfigPolicy.RequestMetadata request) {
        check(request.resource().name(), request.configs());
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
