import { request } from "node:http";
import { type PipeStreamOptions, streams, task } from "../../sdk/index.ts";
import type { TestEnvironment } from "../support/server.ts";
import { SseReader } from "../support/sse.ts";

export const range = (count: number) => Array.from({ length: count }, (_, index) => index);
export const lines = (values: unknown[]) => values.map((value) => `${JSON.stringify(value)}\n`).join("");

export async function collect<T>(source: AsyncIterable<T>): Promise<T[]> {
  const values: T[] = [];
  for await (const value of source) values.push(value);
  return values;
}

/** A run that no runner executes, so it stays open until `finish`, with raw access to its stream `out`. */
export async function openRun(env: TestEnvironment, options: object = {}) {
  const response = await env.fetch("/api/v1/tasks/unserved/trigger", { json: { payload: {}, options } });
  const { id } = (await response.json()) as { id: string };
  const readPath = `/realtime/v1/streams/${id}/out`;
  const writePath = `/realtime/v1/streams/${id}/self/out`;
  const chunkHeaders = (from: number | string, clientId: string) => ({
    "x-client-id": clientId,
    "x-resume-from-chunk": String(from),
  });
  const read = async (headers: Record<string, string> = {}, path = readPath) =>
    new SseReader(await env.fetch(path, { headers }));
  const finish = () => env.fetch(`/api/v2/runs/${id}/cancel`, { method: "POST" });
  return {
    id,
    token: response.headers.get("x-trigger-jwt")!,
    readPath,
    writePath,
    read,
    finish,
    post: (body: BodyInit, from: number | string = 0, clientId = "a") =>
      env.fetch(writePath, { method: "POST", body, headers: chunkHeaders(from, clientId) }),
    append: (body: string, headers: Record<string, string> = {}) =>
      env.fetch(`${writePath}/append`, { method: "POST", body, headers }),
    async lastIndex(clientId = "a") {
      const head = await env.fetch(writePath, { method: "HEAD", headers: { "x-client-id": clientId } });
      return Number(head.headers.get("x-last-chunk-index"));
    },
    async finishAndRead(path = readPath) {
      await finish();
      return (await (await read({}, path)).untilEnd()).values;
    },
    /** A chunked POST that stays open. `status` is undefined if the connection breaks. */
    upload(from = 0, clientId = "a", headers: Record<string, string> = {}) {
      const outgoing = request(env.apiUrl + writePath, {
        method: "POST",
        agent: false,
        headers: { authorization: `Bearer ${env.secretKey}`, ...chunkHeaders(from, clientId), ...headers },
      });
      const status = new Promise<number | undefined>((resolve) => {
        outgoing.on("response", (incoming) => resolve(incoming.resume().statusCode));
        outgoing.on("error", () => resolve(undefined));
      });
      return Object.assign(outgoing, { status });
    },
  };
}

/** Streams "one two" to `answer`, and fails once `released` resolves. Its retry streams "one two three". */
export function retriedAnswer(
  released: Promise<void>,
  id = "retried-answer",
  options: PipeStreamOptions = { onRetry: "replace" },
) {
  return task({
    id,
    retry: { maxAttempts: 2, minTimeoutInMs: 1, maxTimeoutInMs: 1 },
    run: async (_: void, { ctx }) => {
      const isFirst = ctx.attempt.number === 1;
      const words = ["one", "two", ...(isFirst ? [] : ["three"])];
      await streams.pipe("answer", ReadableStream.from(words), options).waitUntilComplete();
      await released;
      if (isFirst) throw new Error("Failed");
    },
  });
}
