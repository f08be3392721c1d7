import { mkdir, mkdtemp, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { startRunner } from "../support/runner.ts";
import { it, openChat, savedLines } from "./support.ts";

// Version 7 has no `experimental_context`, and versions 5 and 6 give it to each step.
const AGENT = `
  import { chat } from "@trigger.dev/sdk/ai";
  import { TriggerChatTransport } from "@trigger.dev/sdk/chat";
  import { useTriggerChatTransport } from "@trigger.dev/sdk/chat/react";

  const modelSaying = (text) => ({
    specificationVersion: "v3", provider: "test", modelId: "test", supportedUrls: {},
    doStream: async ({ prompt }) => ({
      stream: ReadableStream.from([
        { type: "text-start", id: "t" },
        { type: "text-delta", id: "t", delta: prompt[0].content + text },
        { type: "text-end", id: "t" },
        { type: "finish", finishReason: { unified: "stop" }, usage: { inputTokens: {}, outputTokens: {} } },
      ]),
    }),
  });
  export const agent = chat.agent({
    id: "agent",
    onChatStart: () => chat.prompt.set([typeof TriggerChatTransport, typeof useTriggerChatTransport].join()),
    run: ({ streamText }) =>
      streamText({
        model: modelSaying(""),
        experimental_context: " in version 6",
        prepareStep: (step) => ({ model: modelSaying(step.experimental_context) }),
      }),
  });`;

it("tideway run gives an agent its project's AI SDK, and the official chat entry points", async (env) => {
  const dir = await mkdtemp(join(tmpdir(), "tideway-own-ai-"));
  await mkdir(join(dir, "node_modules"));
  await symlink(packagePath("node_modules/ai-v6"), join(dir, "node_modules/ai"));
  await symlink(packagePath("node_modules/react"), join(dir, "node_modules/react"));
  await writeFile(join(dir, "package.json"), '{ "type": "module" }');
  await writeFile(join(dir, "agent.ts"), AGENT);
  const runner = await startRunner({ environment: env, dir });
  try {
    const { page } = openChat(env, { id: "agent" });
    await page.sendMessage({ text: "hi" });
    expect(page.error).toBeUndefined();
    expect(await savedLines(env)).toEqual(["user: hi", "assistant: function,function in version 6"]);
  } finally {
    await runner.stop();
    await rm(dir, { recursive: true });
  }
});
