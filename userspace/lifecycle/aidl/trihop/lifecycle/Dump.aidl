package trihop.lifecycle;

/** A copy of the activity manager's records. */
parcelable Dump {
    parcelable Process {
        String name;
        /** 0 until it is forked. */
        int pid;
        long uid;
        long start_seq;
        boolean attached;
        boolean isolated;
        /** Callbacks that it has not yet answered. */
        int executing;
    }

    parcelable Binding {
        String action;
        int clients;
        boolean published;
    }

    @Backing(type="int")
    enum State {
        /** Only passive bindings wait for it. */
        stopped,
        /** Its process has yet to attach. */
        pending,
        running,
        restarting,
    }

    parcelable Service {
        String component;
        State state = State.stopped;
        int pid;
        boolean started;
        int last_start_id;
        int pending_starts;
        /** Unanswered, or kept for redelivery. */
        int delivered_starts;
        int crashes;
        long restart_in_ms;
        Binding[] bindings;
    }

    Process[] processes;
    Service[] services;
    /** The latest crashes and failures, oldest first. */
    String[] incidents;
    /** The pids of pooled processes; 0 until one is forked. */
    int[] pool;
}
