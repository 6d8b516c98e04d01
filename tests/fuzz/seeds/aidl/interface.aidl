package a.b;
/** Doc. */
@VintfStability @Descriptor(value="x")
interface I {
  const int N = (1 << 2 | 0x3u8) * -5 / ~2 % 7 >= 1 && !true;
  const String S = "a" + "b";
  const float F = -1.5e3f;
  @Backing(type="long") enum E { A, B = A + 2L, }
  parcelable P<T> { @nullable(heap=true) P<T> p; int[2][1] a = {{1}, {2}}; E e = E.B; char c = 'c'; ParcelableHolder h; }
  @FixedSize union U { int i = I.N; List<P<List<String>>> l; IBinder b; }
  /// Line.
  @EnforcePermission(anyOf={"p"}) @nullable I f(out int[] a, inout U u, in ParcelFileDescriptor d) = 1;
  oneway void g(FileDescriptor d) = 2;
}
