package trihop.lifecycle;

/** A client's end of a binding. The methods' numbers are explained in IManager. */
@Descriptor(value="trihop.IServiceConnection")
oneway interface IConnection {
    @Backing(type="int")
    enum State { connected, disconnected, died }

    void connected(String component, State state, @nullable IBinder service, String why) = 3801856;
}
