import { type LanguageModel, simulateReadableStream } from "ai";

type Model = Extract<LanguageModel, { specificationVersion: "v4" }>;
type Prompt = Parameters<Model["doStream"]>[0]["prompt"];

const WORD_DELAY_MS = 50;
const DEFAULT_COUNT = 60;
const LARGEST_COUNT = 1000;

/** Quotes the conversation, to show that it is remembered, and counts, so that a gap or a repeat would show. */
function replyTo(prompt: Prompt): string {
  const questions = prompt.flatMap(({ role, content }) =>
    role === "user" ? [content.map((part) => (part.type === "text" ? part.text : "")).join("")] : [],
  );
  const last = Math.min(
    Number(/count to (\d+)/i.exec(questions.at(-1) ?? "")?.[1] ?? DEFAULT_COUNT),
    LARGEST_COUNT,
  );
  const numbers = Array.from({ length: last }, (_, index) => index + 1);
  return `Scripted reply to message ${questions.length}. Your first was "${questions[0]}". Counting: ${numbers.join(" ")} done.`;
}

/** Not an AI: a fixed script behind the AI SDK's model interface, so that the example needs no key. */
export const scriptedModel: Model = {
  specificationVersion: "v4",
  provider: "example",
  modelId: "scripted",
  supportedUrls: {},
  doGenerate: () => Promise.reject(new Error("The scripted model only streams")),
  async doStream({ prompt }) {
    const words = replyTo(prompt).split(/(?<= )/);
    const usage = {
      inputTokens: { total: undefined, noCache: undefined, cacheRead: undefined, cacheWrite: undefined },
      outputTokens: { total: words.length, text: words.length, reasoning: undefined },
    };
    const chunks = [
      { type: "text-start" as const, id: "text" },
      ...words.map((delta) => ({ type: "text-delta" as const, id: "text", delta })),
      { type: "text-end" as const, id: "text" },
      { type: "finish" as const, finishReason: { unified: "stop" as const, raw: undefined }, usage },
    ];
    return { stream: simulateReadableStream({ chunks, chunkDelayInMs: WORD_DELAY_MS }) };
  },
};
