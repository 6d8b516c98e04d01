package trihop.lifecycle;

/** What the manager asks of a service. The app answers each request once. */
@Backing(type="int")
enum Callback { create, start, bind, unbind, rebind, destroy }
