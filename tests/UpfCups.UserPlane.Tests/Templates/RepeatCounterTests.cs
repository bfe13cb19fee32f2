using UpfCups.UserPlane.Memory;

namespace UpfCups.UserPlane.Tests.Templates;

public class RepeatCounterTests
{
    [Test]
    public void Strings_that_take_turns_all_become_frequent_among_others_that_never_do()
    {
        var counter = new RepeatCounter(threshold: 8);
        int[] common = [.. Enumerable.Range(0, 300)];
        int unique = common.Length;
        for (int turn = 0; turn < 200; turn++)
        {
            foreach (int each in common)
            {
                bool isFrequent = counter.Count(BitConverter.GetBytes(each));
                Assert.That(isFrequent, Is.EqualTo(turn >= 7), $"string {each} in turn {turn}");
                Assert.That(counter.Count(BitConverter.GetBytes(unique++)), Is.False);
            }
        }
    }
}
