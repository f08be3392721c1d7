import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { LOOPBACK } from "../../cli/dev/ports.ts";

interface HeapUsage {
  usedSize: number;
  backingStorageSize?: number;
}

const SAMPLE_INTERVAL_MS = 50;

/** The DevTools protocol of the isolate that runs the Worker and, locally, all of its objects. */
export class Inspector {
  readonly #socket: WebSocket;
  readonly #pending = new Map<number, (reply: { result?: unknown; error?: { message: string } }) => void>();
  #lastId = 0;

  private constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.on("message", (data: Buffer) => {
      const reply = JSON.parse(data.toString()) as { id: number };
      this.#pending.get(reply.id)?.(reply as never);
      this.#pending.delete(reply.id);
    });
    socket.on("close", () => {
      for (const settle of this.#pending.values()) settle({ error: { message: "The inspector closed" } });
    });
  }

  static async connect(port: number, workerName = "tideway"): Promise<Inspector> {
    const socket = new WebSocket(`ws://${LOOPBACK}:${port}/core:user:${workerName}`);
    await once(socket, "open");
    return new Inspector(socket);
  }

  call<T>(method: string, params: object = {}): Promise<T> {
    if (this.#socket.readyState !== WebSocket.OPEN) return Promise.reject(new Error("The inspector closed"));
    const id = ++this.#lastId;
    this.#socket.send(JSON.stringify({ id, method, params }));
    return new Promise((resolve, reject) => {
      this.#pending.set(id, ({ result, error }) =>
        error ? reject(new Error(error.message)) : resolve(result as T),
      );
    });
  }

  /** What the heap and its array buffers hold, with or without garbage. */
  async heapBytes(garbage: "collected" | "counted"): Promise<number> {
    if (garbage === "collected") await this.call("HeapProfiler.collectGarbage");
    const { usedSize, backingStorageSize = 0 } = await this.call<HeapUsage>("Runtime.getHeapUsage");
    return usedSize + backingStorageSize;
  }

  /** The most that the heap held while the work ran. */
  async peakHeapBytes(work: () => Promise<unknown>, garbage: "collected" | "counted"): Promise<number> {
    let isDone = false;
    let peak = 0;
    const sample = async (): Promise<void> => {
      while (!isDone) {
        peak = Math.max(peak, await this.heapBytes(garbage));
        await sleep(SAMPLE_INTERVAL_MS);
      }
    };
    await Promise.all([work().finally(() => (isDone = true)), sample()]);
    return peak;
  }

  close(): void {
    this.#socket.terminate();
  }
}
