package every;

@VintfStability
@Descriptor(value="every.renamed.IListener")
oneway interface IListener {
    void hear(int number) = 4;
}
