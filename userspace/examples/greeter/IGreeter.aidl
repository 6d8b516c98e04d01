package example;

interface IGreeter {
    String greet(String name);
}
