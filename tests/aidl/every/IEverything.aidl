package every;

import every.Arrays;
import every.Choice;
import every.Envelope;
import every.IListener;
import every.IVault;
import every.Level;
import every.Node;
import every.Pair;
import every.Record;

/**
 * Uses every feature that has bytes on the wire.
 *
 * Unless a method says otherwise, it returns its first argument.
 */
interface IEverything {
    const byte BYTE = 0x80u8;
    const long LONG = 3_000_000_000 + Record.LIMIT;
    const float FLOAT = -0.5f;
    const double DOUBLE = 1e3;

    interface INested {
        int twice(int number);
    }

    /** Spells out its arguments. */
    @utf8InCpp String primitives(boolean z, byte b, char c, int i, long l, float f, double d, Level e);
    String text(String text);
    @nullable String maybeText(@nullable String text);
    Record record(in Record record);
    @nullable Record maybeRecord(in @nullable Record record);
    Arrays arrays(in Arrays arrays);
    Choice choice(in Choice choice);
    Pair<int, Record> pair(in Pair<int, Record> pair);
    Node chain(in Node first);
    Envelope envelope(in Envelope envelope);

    /** Numbers `counted` and `maybe`, reverses `both`, and returns the length of `counted`. */
    int fill(out int[] counted, out @nullable long[] maybe, inout byte[] both);
    /** Gives each a value, and doubles the number in `both`. */
    void produce(out Record record, out List<String> list, out int[2] fixed, inout Choice both);

    IBinder object(IBinder object);
    @nullable IListener maybeListener(@nullable IListener listener);
    IListener[] listeners(in IListener[] listeners);
    @nullable List<IBinder> objects(in @nullable List<IBinder> objects);
    INested nested();
    IVault vault();

    /** Writes a letter to each, and returns the first. */
    ParcelFileDescriptor files(in ParcelFileDescriptor first, FileDescriptor bare,
            in @nullable ParcelFileDescriptor[] more);

    /** Has the listener hear the number. */
    oneway void tell(IListener listener, int number);
    /** Throws a service-specific error. */
    void refuse(int code);
}
