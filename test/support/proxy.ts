import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** Bytes that one connection may carry before it is reset. Omitted: no limit. */
export interface ByteAllowance {
  toServer?: number;
  toClient?: number;
}

export interface ProxyOptions {
  /** Called for each new connection, numbered from 0. */
  resetAfter?: (connection: number) => ByteAllowance | undefined;
}

export interface TcpProxy {
  /** Use this in place of the target's URL. */
  readonly url: string;
  /** How many connections have been reset so far. */
  readonly resets: number;
  /** Resets every open connection, and returns how many there were. */
  resetAll(): number;
  /** While true, new connections are reset at once. */
  refusing: boolean;
  close(): Promise<void>;
}

/** A loopback TCP proxy that breaks connections with RST, on demand or after an exact byte count. */
export async function startProxy(targetUrl: string, options: ProxyOptions = {}): Promise<TcpProxy> {
  const target = new URL(targetUrl);
  const resetters = new Set<() => void>();
  let connections = 0;

  const server = createServer({ noDelay: true }, (client) => {
    const allowance = options.resetAfter?.(connections++);
    const upstream = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    const reset = (): void => {
      if (!resetters.delete(reset)) return;
      proxy.resets++;
      abort(client);
      abort(upstream);
    };
    resetters.add(reset);
    client.on("close", () => resetters.delete(reset));
    forward(client, upstream, allowance?.toServer ?? Infinity, reset);
    forward(upstream, client, allowance?.toClient ?? Infinity, reset);
    if (proxy.refusing) reset();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const proxy = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    resets: 0,
    refusing: false,
    resetAll(): number {
      const open = resetters.size;
      for (const reset of resetters) reset();
      return open;
    },
    async close(): Promise<void> {
      proxy.resetAll();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  return proxy;
}

function forward(from: Socket, to: Socket, allowedBytes: number, reset: () => void): void {
  let remainingBytes = allowedBytes;
  from.on("data", (chunk: Buffer) => {
    if (chunk.length > remainingBytes) {
      from.pause();
      to.off("drain", resume);
      to.write(chunk.subarray(0, remainingBytes), reset);
      return;
    }
    remainingBytes -= chunk.length;
    if (!to.write(chunk)) from.pause();
  });
  const resume = (): void => void from.resume();
  to.on("drain", resume);
  from.on("end", () => to.end());
  from.on("error", () => abort(to));
}

function abort(socket: Socket): void {
  // Only an established connection that has not begun to close can send RST.
  if (socket.readyState === "open" && !socket.destroyed) socket.resetAndDestroy();
  else socket.destroy();
}
