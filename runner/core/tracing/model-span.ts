import { reportedCost } from "../../../shared/model-calls.ts";
import { findAttempt } from "../attempt.ts";

export interface ModelName {
  provider?: string;
  modelId?: string;
}

type Count = number | { total?: number; cacheRead?: number; reasoning?: number };

/** What the AI SDK and its providers say of a call, in the shapes of versions 5 to 7. */
export interface ModelResult {
  usage?: {
    tokens?: number;
    inputTokens?: Count;
    outputTokens?: Count;
    cachedInputTokens?: number;
    reasoningTokens?: number;
    inputTokenDetails?: { cacheReadTokens?: number };
    outputTokenDetails?: { reasoningTokens?: number };
  };
  finishReason?: string | { unified: string };
  providerMetadata?: unknown;
  content?: unknown;
  msToFirstChunk?: number;
}

export interface ModelSpan {
  finish(result: ModelResult): void;
  fail(error: unknown): void;
}

const detailsOf = (count?: Count): Exclude<Count, number> =>
  typeof count === "object" ? count : { total: count };

/** Undefined outside a run. */
export function startModelSpan(
  operation: "chat" | "embeddings",
  { provider, modelId }: ModelName,
  prompt?: unknown,
  startTime?: number,
): ModelSpan | undefined {
  const trace = findAttempt()?.trace;
  if (!trace) return undefined;
  const text = (value: unknown): string | undefined =>
    trace.recordsPrompts ? JSON.stringify(value) : undefined;
  const attributes = {
    "gen_ai.operation.name": operation,
    "gen_ai.provider.name": provider,
    "gen_ai.request.model": modelId,
    "gen_ai.input.messages": text(prompt),
  };
  const span = trace.startSpan(`${operation} ${modelId}`, { attributes, startTime, isModelCall: true });
  return {
    finish({ usage = {}, finishReason, providerMetadata, content, msToFirstChunk }) {
      const [input, output] = [detailsOf(usage.inputTokens), detailsOf(usage.outputTokens)];
      const reason = typeof finishReason === "object" ? finishReason.unified : finishReason;
      span.setAttributes({
        "gen_ai.usage.input_tokens": input?.total ?? usage.tokens,
        "gen_ai.usage.output_tokens": output?.total,
        "gen_ai.usage.cache_read.input_tokens":
          input?.cacheRead ?? usage.inputTokenDetails?.cacheReadTokens ?? usage.cachedInputTokens,
        "gen_ai.usage.reasoning.output_tokens":
          output?.reasoning ?? usage.outputTokenDetails?.reasoningTokens ?? usage.reasoningTokens,
        "gen_ai.usage.cost": reportedCost(providerMetadata),
        "gen_ai.response.finish_reasons": reason && [reason],
        "gen_ai.client.operation.time_to_first_chunk": msToFirstChunk && msToFirstChunk / 1000,
        "gen_ai.output.messages": text(content),
      });
      span.end();
    },
    fail(error) {
      span.recordException(error);
      span.end();
    },
  };
}
