package a; import b.B; parcelable A { enum E { X = B.N } B.C c; b.H h; }package b; import a.A.E; union B { const int N = 1; parcelable C { E e; } a.A a; }package b; parcelable H cpp_header "h.hpp";
