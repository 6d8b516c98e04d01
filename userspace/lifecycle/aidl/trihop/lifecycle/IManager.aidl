package trihop.lifecycle;

import trihop.Intent;

/**
 * The activity manager. A method's transaction code is its number plus one. The codes lie far from
 * the small ones that other interfaces use, so a tracer can name them: see lifecycle/codes.hpp.
 */
@Descriptor(value="trihop.IActivityManager")
interface IManager {
    /** For `stop_service_token`: whichever start is the latest. */
    const int any_start = -1;

    @Backing(type="int")
    enum Stopped { no_such_service, was_not_started, yes }

    // For clients.

    /** Gives the component, or null if no service matches the intent. */
    @nullable String start_service(in Intent intent) = 3801344;
    Stopped stop_service(in Intent intent) = 3801345;
    /** Gives what `start_service` does. `mode` is a `trihop::Bind`. */
    @nullable String bind_service(in Intent intent, IConnection connection, int mode) = 3801346;
    boolean unbind_service(IConnection connection) = 3801347;

    // For apps.

    void attach_application(IAppThread thread, long start_seq) = 3801348;
    /** `mode` is a `trihop::StartMode`. */
    oneway void service_done_executing(IBinder token, Callback callback, int start_id,
            int mode) = 3801349;
    void publish_service(IBinder token, int binding, @nullable IBinder service) = 3801350;
    void unbind_finished(IBinder token, int binding, boolean wants_rebind) = 3801351;
    boolean stop_service_token(IBinder token, int start_id) = 3801352;
    /** The service's class cannot be loaded, so the app will answer nothing about this token. */
    void service_failed(IBinder token, String why) = 3801353;

    // For root and the manager's own user.

    Dump dump() = 3801354;
    void force_stop_package(String name) = 3801355;
}
