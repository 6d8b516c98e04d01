package every;

import every.Choice;
import every.Level;
import every.Record;

parcelable Arrays {
    boolean[] flags;
    char[] letters;
    long[] longs;
    float[] floats;
    double[] doubles;
    Level[] levels;
    Record.Wide[] wides;
    String[] texts;
    List<String> list;
    @nullable List<Record.Point> points;
    @nullable int[] absent;
    byte[3] packed;
    boolean[2] pair;
    Level[2] twoLevels;
    @nullable String[2][1] table;
    Choice[] choices;
    Choice.Tag[] tags;
}
