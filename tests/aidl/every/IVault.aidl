package every;

@SensitiveData
interface IVault {
    byte[] reverse(in byte[] secret);
}
