import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { DefaultChatTransport, type UIMessage } from "ai";
import { MockLanguageModelV4 } from "ai/test";
import { expect, onTestFinished, test, vi } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { inEnvironment } from "../api/support.ts";
import { collect } from "../streams/support.ts";

/** The manual's own code. */
async function loadRecipe() {
  const page = await readFile(packagePath("docs/standalone-streams.md"), "utf8");
  const code = /## A resumable AI SDK route[^]*?```ts\n([^]*?)```/.exec(page)![1]!;
  const dir = await mkdtemp(packagePath("test/standalone/.recipe-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  await writeFile(join(dir, "route.ts"), code.replace("tideway/sdk", "../../../sdk/index.ts"));
  return import(join(dir, "route.ts"));
}

test(
  "the manual's AI SDK route gives a reloaded page the whole answer, turn after turn",
  inEnvironment(async () => {
    let reloaded = Promise.withResolvers<void>();
    let turn = 0;
    async function* answer() {
      yield { type: "text-start", id: "t" };
      yield { type: "text-delta", id: "t", delta: `Answer ${turn}, ` };
      await reloaded.promise;
      yield { type: "text-delta", id: "t", delta: "continued" };
      yield { type: "text-end", id: "t" };
      yield {
        type: "finish",
        finishReason: { unified: "stop" },
        usage: { inputTokens: {}, outputTokens: {} },
      };
    }
    const background: Promise<unknown>[] = [];
    vi.stubGlobal(
      "model",
      new MockLanguageModelV4({ doStream: async () => ({ stream: ReadableStream.from(answer()) as never }) }),
    );
    vi.stubGlobal("after", (work: Promise<unknown>) => background.push(work));
    onTestFinished(() => void vi.unstubAllGlobals());
    const { GET, POST } = await loadRecipe();
    const transport = new DefaultChatTransport({
      api: "http://127.0.0.1/api/chat",
      fetch(url, init) {
        const request = new Request(url, init);
        const params = Promise.resolve({ id: request.url.split("/").at(-2) });
        return request.method === "POST" ? POST(request) : GET(request, { params });
      },
    });
    const resume = () => transport.reconnectToStream({ chatId: "chat" });
    const messages: UIMessage[] = [{ id: "1", role: "user", parts: [{ type: "text", text: "Hi" }] }];

    expect(await resume()).toBeNull();
    for (turn = 1; turn <= 2; turn++) {
      reloaded = Promise.withResolvers();
      const sent = await transport.sendMessages({
        chatId: "chat",
        messages,
        trigger: "submit-message",
        messageId: undefined,
        abortSignal: undefined,
      });
      for await (const chunk of sent) if (chunk.type === "text-delta") break;
      const resumed = await resume();
      reloaded.resolve();
      const chunks = await collect(resumed!);
      expect(chunks.map((chunk) => (chunk.type === "text-delta" ? chunk.delta : "")).join("")).toBe(
        `Answer ${turn}, continued`,
      );
      expect([chunks[0]?.type, chunks.at(-1)?.type]).toEqual(["start", "finish"]);
      await Promise.all(background);
      expect(await resume()).toBeNull();
    }
  }),
);
