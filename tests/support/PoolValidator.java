import java.io.IOException;
import javax.security.auth.callback.Callback;
import javax.security.auth.callback.UnsupportedCallbackException;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerExtensionsValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallbackHandler;

/** Kafka's own check of a token, which also insists on the two extensions that Confluent Cloud takes. */
public class PoolValidator extends OAuthBearerValidatorCallbackHandler {
    @Override
    public void handle(Callback[] callbacks) throws IOException, UnsupportedCallbackException {
        super.handle(callbacks);
        if (callbacks[0] instanceof OAuthBearerExtensionsValidatorCallback callback) {
            var given = callback.inputExtensions().map();
            if (!"lkc-1".equals(given.get("logicalCluster")) || !"pool-1".equals(given.get("identityPoolId"))) {
                callback.error("logicalCluster", "no such cluster or pool");
            }
        }
    }
}
