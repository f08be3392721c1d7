import { chat } from "@trigger.dev/sdk/ai";
import { simulateReadableStream, streamText } from "ai";
import { MockLanguageModelV4 } from "ai/test";

/** Lists the questions that it was given. After "slow" it goes on talking for a minute. */
const model = new MockLanguageModelV4({
  async doStream({ prompt }) {
    const questions = prompt.filter(({ role }) => role === "user").map(({ content }: any) => content[0].text);
    const filler = Array(questions.at(-1) === "slow" ? 600 : 0).fill("");
    const chunks: any[] = [
      { type: "text-start", id: "text" },
      ...["heard ", questions.join(), ...filler].map((delta) => ({
        type: "text-delta",
        id: "text",
        delta: delta || ".",
      })),
      { type: "text-end", id: "text" },
      { type: "finish", finishReason: { unified: "stop" }, usage: { inputTokens: {}, outputTokens: {} } },
    ];
    return { stream: simulateReadableStream({ chunks, chunkDelayInMs: filler.length > 0 ? 100 : 0 }) };
  },
});

export const agent = chat.agent({
  id: "official-agent",
  maxTurns: 3,
  idleTimeoutInSeconds: 1,
  run: async ({ messages, signal }) => streamText({ model, messages, abortSignal: signal }),
});
