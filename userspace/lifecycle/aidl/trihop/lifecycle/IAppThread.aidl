package trihop.lifecycle;

import trihop.Intent;

/**
 * What the manager asks of an app. A token stands for one instance of a service, and `binding` for
 * one of its distinct intents. The methods' numbers are explained in IManager.
 */
@Descriptor(value="trihop.IApplicationThread")
oneway interface IAppThread {
    const int start_flag_redelivery = 1;
    const int start_flag_retry = 2;

    void bind_application(String process, in ClassInfo application) = 3801600;
    void schedule_create_service(IBinder token, in ClassInfo service) = 3801601;
    void schedule_service_args(IBinder token, in @nullable Intent intent, int flags,
            int start_id) = 3801602;
    void schedule_bind_service(IBinder token, int binding, in Intent intent,
            boolean rebind) = 3801603;
    void schedule_unbind_service(IBinder token, int binding, in Intent intent) = 3801604;
    void schedule_stop_service(IBinder token) = 3801605;
}
