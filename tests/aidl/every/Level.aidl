package every;

/** An enum of bytes, whose arrays are packed. */
enum Level {
    LOW,
    HIGH = 5,
    HIGHER,
    ALL = 0xffu8,
}
