package every;

import every.Level;

/** A field of each plain kind, with defaults. */
parcelable Record {
    const int LIMIT = 1 << 4 | 3;
    const String NAME = "re" + "cord";

    @Backing(type="long")
    enum Wide { ONE = 1, HUGE = 1L << 40, NEXT }

    parcelable Point {
        int x = -1;
        int y = Record.LIMIT;
    }

    boolean flag = true;
    byte tiny = -2;
    char letter = 'q';
    int number = LIMIT * 2;
    long big = 0xffffffff;
    float ratio = 1.5f;
    double precise = -2.25;
    @utf8InCpp String text = NAME;
    Level level = Level.HIGHER;
    Wide wide = Wide.NEXT;
    byte[] bytes = {1, -1,};
    int[2][3] grid = {{1, 2, 3}, {4, 5, 6}};
    Point point;
    @nullable Point maybe;
    @nullable @utf8InCpp String[] names;
}
