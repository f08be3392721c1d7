import {
  type Instructions,
  type ModelMessage,
  type PrepareStepFunction,
  type SystemModelMessage,
  streamText,
  type ToolSet,
} from "ai";
import type { LiveChat } from "./live-chat.ts";
import type { Turn } from "./turn.ts";
import type { ChatStreamText } from "./types.ts";

type Options = Parameters<typeof streamText>[0];
type PrepareStep = PrepareStepFunction<ToolSet>;

function listOf(instructions: Instructions | undefined): SystemModelMessage[] {
  return typeof instructions === "string"
    ? [{ role: "system", content: instructions }]
    : [instructions ?? []].flat();
}

/** Hands the model the agent's `system` and the injected messages. The AI SDK carries both changes on to later steps. */
export function injectingStep(chat: LiveChat, turn: Turn, own?: PrepareStep): PrepareStep {
  let given = 0;
  return async (step) => {
    const prepared = await own?.(step);
    turn.instructions.push(...chat.conversation.takeInstructions());
    const replaced =
      prepared?.instructions ?? prepared?.system ?? (step.instructions ? undefined : chat.agent.system);
    const instructions = turn.instructions.slice(replaced ? 0 : given) as SystemModelMessage[];
    given = turn.instructions.length;
    const messages = chat.conversation.admitInjections();
    return {
      ...prepared,
      ...((replaced || instructions.length > 0) && {
        instructions: [...listOf(replaced ?? step.instructions), ...instructions],
      }),
      ...(messages.length > 0 && { messages: [...(prepared?.messages ?? step.messages), ...messages] }),
    };
  };
}

export function managedStreamText(chat: LiveChat, turn: Turn, messages: ModelMessage[]): ChatStreamText {
  const managed = (options: Options): ReturnType<typeof streamText> =>
    streamText({
      ...(options.prompt === undefined && { messages }),
      ...options,
      tools: { ...chat.tools, ...options.tools },
      abortSignal: options.abortSignal ? AbortSignal.any([options.abortSignal, turn.signal]) : turn.signal,
      prepareStep: injectingStep(chat, turn, options.prepareStep as PrepareStep | undefined),
    } as Options);
  return managed as ChatStreamText;
}
