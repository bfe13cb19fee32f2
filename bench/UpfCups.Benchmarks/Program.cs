using BenchmarkDotNet.Running;
using UpfCups.Benchmarks;

if (args is ["capture", .. string[] rest])
    return GeneratedCapture.Run(rest);
if (args is ["profile", .. string[] words])
    return ProfiledLoad.Run(words);
BenchmarkSwitcher.FromAssembly(typeof(Program).Assembly).Run(args.Length > 0 ? args : ["--filter", "*"]);
return 0;
