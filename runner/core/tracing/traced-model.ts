/** Versions 5 and 6 of the AI SDK tell nobody of a call unless they are asked to, so the model itself is watched. */
import { type ModelName, type ModelResult, type ModelSpan, startModelSpan } from "./model-span.ts";

type Part = ModelResult & { type: string; delta?: string; error?: unknown };
type Answer = ModelResult & { stream?: ReadableStream<Part> };

const NOT_OUTPUT = /^(stream-start|response-metadata|raw|finish|error|(text|reasoning)-start)$/;

function watchStream(stream: ReadableStream<Part>, span: ModelSpan, startedAt: number): ReadableStream<Part> {
  const reader = stream.getReader();
  let msToFirstChunk: number | undefined;
  let content = "";
  return new ReadableStream({
    async pull(controller) {
      const { done, value: part } = await reader.read().catch((error: unknown) => {
        span.fail(error);
        throw error;
      });
      if (done) {
        span.finish({ msToFirstChunk });
        return controller.close();
      }
      if (!NOT_OUTPUT.test(part.type)) msToFirstChunk ??= performance.now() - startedAt;
      if (part.type === "text-delta") content += part.delta ?? "";
      if (part.type === "finish") span.finish({ ...part, msToFirstChunk, content });
      controller.enqueue(part);
    },
    cancel(reason) {
      span.fail(reason ?? "The stream was cancelled");
      return reader.cancel(reason);
    },
  });
}

export function tracedModel(model: ModelName): ModelName {
  return new Proxy(model, {
    get(target, key) {
      const member: unknown = Reflect.get(target, key);
      if (typeof member !== "function" || !["doGenerate", "doStream", "doEmbed"].includes(key as string))
        return member;
      return async (options: { prompt?: unknown }): Promise<Answer> => {
        const startedAt = performance.now();
        const span = startModelSpan(key === "doEmbed" ? "embeddings" : "chat", target, options.prompt);
        try {
          const answer = (await member.call(target, options)) as Answer;
          if (span && answer.stream)
            return { ...answer, stream: watchStream(answer.stream, span, startedAt) };
          span?.finish(answer);
          return answer;
        } catch (error) {
          span?.fail(error);
          throw error;
        }
      };
    },
  });
}
