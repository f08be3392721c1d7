/** Reads a call to a model from a span's attributes: OpenTelemetry's `gen_ai.*`, and the AI SDK's older `ai.*`. */
import { MAX_NAME_LENGTH, MAX_SPAN_NAME_LENGTH } from "./limits.ts";
import type { TokenUsage } from "./token-usage.ts";

export interface ModelCall extends TokenUsage {
  provider: string;
  operationName: string;
  cachedTokens?: number;
  reasoningTokens?: number;
  msToFirstChunk?: number;
  finishReason?: string;
}

const PROMPT_ATTRIBUTE =
  /^(gen_ai\.(input\.|output\.messages|system_instructions|prompt|completion|tool\.call\.(arguments|result))|ai\.(prompt|values?$|embeddings?$|documents|toolCall\.(args|result|input|output)|(response|result)\.(text|object|toolCalls|reasoning|files)))/;

export function withoutPrompts<Value>(attributes: Record<string, Value>): Record<string, Value> {
  return Object.fromEntries(Object.entries(attributes).filter(([key]) => !PROMPT_ATTRIBUTE.test(key)));
}

function amountOf(value: unknown): number | undefined {
  const amount = typeof value === "string" && value !== "" ? Number(value) : value;
  return typeof amount === "number" && amount >= 0 && amount < 1e12 ? amount : undefined;
}

/** Vercel's gateway and OpenRouter report one. Nothing is ever worked out from a price list. */
export function reportedCost(providerMetadata: unknown): number | undefined {
  try {
    const { gateway, openrouter } = Object(
      typeof providerMetadata === "string" ? JSON.parse(providerMetadata) : providerMetadata,
    ) as { gateway?: { cost?: unknown }; openrouter?: { usage?: { cost?: unknown } } };
    return amountOf(gateway?.cost ?? openrouter?.usage?.cost);
  } catch {
    return undefined;
  }
}

/** Undefined for any other span, such as an agent's, which repeats the totals of its calls. */
export function modelCallOf(attributes: Record<string, unknown>): ModelCall | undefined {
  const first = (...keys: string[]): unknown => keys.map((key) => attributes[key]).find((it) => it != null);
  const amount = (...keys: string[]): number | undefined => amountOf(first(...keys));
  const text = (...keys: string[]): string | undefined => {
    const [value] = [first(...keys)].flat();
    if (typeof value !== "string") return undefined;
    return (
      value.slice(0, Math.min(MAX_NAME_LENGTH, MAX_SPAN_NAME_LENGTH)).toWellFormed().replaceAll("\0", "") ||
      undefined
    );
  };
  const operationName = text("gen_ai.operation.name", "ai.operationId") ?? "";
  if (!/^(chat|embeddings)$|\.do(Generate|Stream|Embed)$/.test(operationName)) return undefined;
  const seconds = amount("gen_ai.client.operation.time_to_first_chunk");
  return {
    operationName,
    model: text("gen_ai.request.model", "ai.model.id", "gen_ai.response.model") ?? "unknown",
    provider: text("gen_ai.provider.name", "gen_ai.system", "ai.model.provider") ?? "unknown",
    calls: 1,
    inputTokens: amount("gen_ai.usage.input_tokens", "gen_ai.usage.prompt_tokens", "ai.usage.tokens") ?? 0,
    outputTokens: amount("gen_ai.usage.output_tokens", "gen_ai.usage.completion_tokens") ?? 0,
    cachedTokens: amount("gen_ai.usage.cache_read.input_tokens", "ai.usage.cachedInputTokens"),
    reasoningTokens: amount("gen_ai.usage.reasoning.output_tokens", "ai.usage.reasoningTokens"),
    msToFirstChunk: seconds === undefined ? amount("ai.response.msToFirstChunk") : seconds * 1000,
    finishReason: text("gen_ai.response.finish_reasons"),
    cost: amount("gen_ai.usage.cost") ?? reportedCost(attributes["ai.response.providerMetadata"]),
  };
}
