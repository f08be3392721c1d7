import { once } from "node:events";
import { createServer } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { text } from "node:stream/consumers";

export interface Fault {
  matches(call: { method: string; body: string }): boolean;
  /** Whether the server gets the call. Its caller never gets an answer. */
  reaches: boolean;
}

/** Forwards HTTP and WebSockets until one call matches, which it leaves hanging. */
export async function startFaultyGateway(targetUrl: string, fault: Fault) {
  const struck = Promise.withResolvers<void>();
  const closed = new AbortController();
  const server = createServer(async (request, response) => {
    try {
      const call = { method: request.method!, body: await text(request) };
      const isFaulty = fault.matches(call);
      if (isFaulty && !fault.reaches) return struck.resolve();
      const { connection: _, ...headers } = request.headers as Record<string, string>;
      const answer = await fetch(targetUrl + request.url, {
        ...call,
        body: call.body || undefined,
        headers,
        signal: closed.signal,
      });
      if (isFaulty) return struck.resolve();
      response.writeHead(answer.status, {
        "x-stream-start-seq": answer.headers.get("x-stream-start-seq") ?? "",
      });
      for await (const chunk of answer.body ?? []) response.write(chunk);
      response.end();
    } catch {
      response.destroy();
    }
  });
  server.on("upgrade", (request, socket) => {
    const { hostname, port } = new URL(targetUrl);
    const upstream = connect({ host: hostname, port: Number(port), signal: closed.signal });
    const headers = Object.entries(request.headers).map(([name, value]) => `${name}: ${String(value)}\r\n`);
    upstream.write(`GET ${request.url} HTTP/1.1\r\n${headers.join("")}\r\n`);
    socket.pipe(upstream).pipe(socket);
    for (const end of [socket, upstream]) end.on("error", () => (socket.destroy(), upstream.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    struck: struck.promise,
    close() {
      closed.abort();
      server.closeAllConnections();
      server.close();
    },
  };
}
