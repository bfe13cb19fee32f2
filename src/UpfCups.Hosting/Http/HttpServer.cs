using System.Net;
using System.Net.Sockets;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace UpfCups.Hosting.Http;

/// <summary>The read-only server of <c>--http</c>: who may ask, and which route answers.</summary>
internal sealed class HttpServer : IDisposable
{
    private static readonly JsonSerializerOptions Json = new() { PropertyNamingPolicy = JsonNamingPolicy.SnakeCaseLower };

    private readonly WebApplication server;
    private readonly IMonitoredHost host;
    private readonly Api api;
    private readonly Metrics metrics = new();
    private readonly StatusPage page = new();
    private readonly byte[]? token;

    /// <exception cref="InputException">The port cannot be had.</exception>
    public HttpServer(HttpOptions options, IMonitoredHost host)
    {
        (this.host, api, token) = (host, new Api(host), options.Token is null ? null : Digest(options.Token));
        WebApplicationBuilder builder =
            WebApplication.CreateEmptyBuilder(new WebApplicationOptions { ContentRootPath = AppContext.BaseDirectory });
        builder.Services.AddSingleton<IHostLifetime, NoSignals>();
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            (kestrel.AddServerHeader, kestrel.Limits.MaxRequestBodySize, kestrel.Limits.MaxConcurrentConnections) =
                (false, 0, 64);
            kestrel.Listen(options.Endpoint);
        });
        server = builder.Build();
        server.Run(AnswerAsync);
        try
        {
            server.Start();
        }
        catch (Exception fault) when (fault is IOException or SocketException)
        {
            throw new InputException($"cannot serve HTTP on {options.Endpoint}: {fault.GetBaseException().Message}");
        }
    }

    public void Dispose()
    {
        server.StopAsync(new CancellationToken(canceled: true)).GetAwaiter().GetResult();
        ((IDisposable)server).Dispose();
    }

    private static byte[] Digest(string text) => SHA256.HashData(Encoding.UTF8.GetBytes(text));

    private static Task SendAsync(HttpContext context, object fields, int status = StatusCodes.Status200OK)
    {
        context.Response.StatusCode = status;
        return context.Response.WriteAsJsonAsync(fields, Json);
    }

    private static Task FailAsync(HttpContext context, int status, string why) => SendAsync(context, new { Error = why }, status);

    private async Task AnswerAsync(HttpContext context)
    {
        IHeaderDictionary headers = context.Response.Headers;
        (headers.XContentTypeOptions, headers.CacheControl, headers.ContentSecurityPolicy) = ("nosniff", "no-store", page.Policy);
        try
        {
            await (Refusal(context) is (int status, string why) ? FailAsync(context, status, why) : RouteAsync(context));
        }
        catch (FormatException fault)
        {
            await FailAsync(context, StatusCodes.Status400BadRequest, fault.Message);
        }
        catch (TimeoutException)
        {
            await FailAsync(context, StatusCodes.Status503ServiceUnavailable, "the control thread does not answer");
        }
    }

    /// <summary>The probes and the empty page tell nothing, and so are open.</summary>
    private (int Status, string Why)? Refusal(HttpContext context)
    {
        HttpRequest request = context.Request;
        if (!HttpMethods.IsGet(request.Method) && !HttpMethods.IsHead(request.Method))
        {
            context.Response.Headers.Allow = "GET, HEAD";
            return (StatusCodes.Status405MethodNotAllowed, "this server is read-only");
        }

        if (request.Path.Value is "/" or "/healthz" or "/readyz")
            return null;

        // A web page could otherwise point a name of its own at loopback, and read the answers.
        if (token is null)
        {
            return request.Host.Host.ToLowerInvariant() is "" or "localhost" || IPAddress.TryParse(request.Host.Host, out _)
                ? null
                : (StatusCodes.Status403Forbidden, "with no token, the host must be localhost or an address");
        }

        if ($"{request.Headers.Authorization}".Split(' ', 2, StringSplitOptions.TrimEntries) is [string scheme, string given]
            && scheme.Equals("Bearer", StringComparison.OrdinalIgnoreCase)
            && CryptographicOperations.FixedTimeEquals(Digest(given), token))
        {
            return null;
        }

        context.Response.Headers.WWWAuthenticate = "Bearer";
        return (StatusCodes.Status401Unauthorized, "send the token as 'Authorization: Bearer TOKEN'");
    }

    private async Task RouteAsync(HttpContext context)
    {
        IQueryCollection query = context.Request.Query;
        switch (context.Request.Path.Value)
        {
            case "/":
                context.Response.ContentType = "text/html; charset=utf-8";
                await context.Response.WriteAsync(page.Text);
                break;
            case "/healthz":
                await SendAsync(context, await host.AskAsync(_ => new { Status = "ok" }));
                break;
            case "/readyz":
                await (await host.AskAsync(_ => host.Unreadiness) is { } why
                    ? FailAsync(context, StatusCodes.Status503ServiceUnavailable, why)
                    : SendAsync(context, new { Status = "ok" }));
                break;
            case "/metrics":
                await host.AskAsync(_ => metrics.Read(host));
                context.Response.ContentType = "text/plain; version=0.0.4; charset=utf-8";
                await metrics.WriteAsync(context.Response.Body, context.RequestAborted);
                break;
            case "/api/status":
                await SendAsync(context, await api.StatusAsync());
                break;
            case "/api/peers":
                await SendAsync(context, await api.PeersAsync(query));
                break;
            case "/api/sessions":
                await SendAsync(context, await api.SessionsAsync(query));
                break;
            case "/api/trace":
                await (await api.TraceAsync(query, context.RequestAborted) is { } stories
                    ? SendAsync(context, stories)
                    : FailAsync(context, StatusCodes.Status409Conflict, "another trace is under way"));
                break;
            default:
                await FailAsync(context, StatusCodes.Status404NotFound, "there is no such route");
                break;
        }
    }

    /// <summary>The program has its own way to stop.</summary>
    private sealed class NoSignals : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}
