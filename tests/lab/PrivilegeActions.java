import org.apache.lucene.util.automaton.Automaton;
import org.elasticsearch.common.logging.LogConfigurator;
import org.elasticsearch.xpack.core.security.authz.privilege.ActionClusterPrivilege;
import org.elasticsearch.xpack.core.security.authz.privilege.ClusterPrivilegeResolver;
import org.elasticsearch.xpack.core.security.authz.privilege.IndexComponentSelectorPredicate;
import org.elasticsearch.xpack.core.security.authz.privilege.IndexPrivilege;

/**
 * Prints the actions of each named privilege, which no API of Elasticsearch lists. It runs on the server's own jars.
 *
 * <p>Each line has the kind of privilege, its name, and one pattern. A minus sign marks an excluded pattern.
 */
public final class PrivilegeActions {
    public static void main(String[] arguments) {
        LogConfigurator.configureESLogging();
        for (String name : IndexPrivilege.names()) {
            IndexPrivilege privilege = IndexPrivilege.getNamedOrNull(name);
            IndexComponentSelectorPredicate selector = privilege.getSelectorPredicate();
            if (privilege.getAutomaton().getNumStates() == 0) {
                continue;
            }
            if (selector != IndexComponentSelectorPredicate.FAILURES) {
                printPatterns(privilege.getAutomaton(), 0, "index " + name + " ");
            }
            // The same action on a data stream's failure store is another permission, so it gets another name.
            if (selector != IndexComponentSelectorPredicate.DATA) {
                printPatterns(privilege.getAutomaton(), 0, "index " + name + " failures:");
            }
        }
        for (String name : ClusterPrivilegeResolver.names()) {
            String start = "cluster " + name + " ";
            if (ClusterPrivilegeResolver.resolve(name) instanceof ActionClusterPrivilege privilege) {
                privilege.getAllowedActionPatterns().forEach(pattern -> System.out.println(start + pattern));
                privilege.getExcludedActionPatterns().forEach(pattern -> System.out.println(start + "-" + pattern));
            } else if (name.equals("manage_own_api_key")) {
                // It checks each request and has no actions of its own. This name puts it within manage_api_key.
                System.out.println(start + "cluster:admin/xpack/security/api_key/own");
            } else {
                throw new IllegalStateException(name + " is not made of actions");
            }
        }
    }

    /** Prints the texts that lead from a state to a match. Every pattern is a name, or a prefix and a star. */
    private static void printPatterns(Automaton automaton, int state, String prefix) {
        if (automaton.step(state, 0) == state && automaton.isAccept(state)) {
            System.out.println(prefix + "*");
            return;
        }
        if (automaton.step(state, 0) >= 0) {
            throw new IllegalStateException(prefix + " goes on with a wildcard that is not at its end");
        }
        if (automaton.isAccept(state)) {
            System.out.println(prefix);
        }
        for (char next = 1; next < 128; next++) {
            if (automaton.step(state, next) >= 0) {
                printPatterns(automaton, automaton.step(state, next), prefix + next);
            }
        }
    }
}
