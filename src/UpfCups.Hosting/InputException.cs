namespace UpfCups.Hosting;

/// <summary>Something that the user gave is wrong. The message is one line that names the cause and the place.</summary>
public sealed class InputException(string message) : Exception(message);
