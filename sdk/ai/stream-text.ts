/** What the agent adds to a model call: its prompt, its tools and the injected messages. */
import {
  type ModelMessage,
  type PrepareStepFunction,
  type SystemModelMessage,
  streamText,
  type ToolSet,
} from "ai";
import { AI_VERSION } from "./ai-version.ts";
import type { LiveChat } from "./live-chat.ts";
import type { Turn } from "./turn.ts";
import type { ChatStreamText, Instructions, ModelDefaults } from "./types.ts";

type Options = Parameters<typeof streamText>[0];
type PrepareStep = PrepareStepFunction<ToolSet>;

function listOf(instructions: Instructions | undefined): SystemModelMessage[] {
  return typeof instructions === "string"
    ? [{ role: "system", content: instructions }]
    : [instructions ?? []].flat();
}

/** `chat.prompt`, or else `system`, with the provider options that make it cacheable. */
function systemOf(chat: LiveChat, defaults: ModelDefaults): Instructions | undefined {
  const { prompt } = chat.conversation.state;
  const { cacheControl, systemProviderOptions } = defaults;
  const system = prompt?.text || defaults.system;
  const providerOptions =
    systemProviderOptions ?? (cacheControl ? { anthropic: { cacheControl } } : prompt?.providerOptions);
  const list = listOf(system);
  const last = list.pop();
  return last && providerOptions ? [...list, { ...last, providerOptions }] : system;
}

/** Version 7 tells a step its instructions, and carries a step's changes on to the later ones. */
function carriedStep(
  chat: LiveChat,
  turn: Turn,
  system: Instructions | undefined,
  own?: PrepareStep,
): PrepareStep {
  let given = 0;
  return async (step) => {
    const prepared = await own?.(step);
    turn.instructions.push(...chat.conversation.takeInstructions());
    const replaced = prepared?.instructions ?? prepared?.system ?? (step.instructions ? undefined : system);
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

/** Versions 5 and 6 build each step afresh, so every injection is put back in its place each time. */
function rebuiltStep(chat: LiveChat, turn: Turn, leading: ModelMessage[], own?: PrepareStep): PrepareStep {
  const injections: { index: number; messages: ModelMessage[] }[] = [];
  return async (step) => {
    const known = injections.reduceRight(
      (all, { index, messages }) => all.toSpliced(index, 0, ...messages),
      step.messages,
    );
    const prepared = await own?.({ ...step, messages: known });
    turn.instructions.push(...chat.conversation.takeInstructions());
    const admitted = chat.conversation.admitInjections();
    injections.push({ index: step.messages.length, messages: admitted });
    const instructions = [...(prepared?.system ? [] : leading), ...turn.instructions];
    return { ...prepared, messages: [...instructions, ...(prepared?.messages ?? known), ...admitted] };
  };
}

/** The options to spread into a `streamText` call, ahead of its own. */
export function modelOptions(
  chat: LiveChat,
  turn: Turn,
  overrides: ModelDefaults,
  own: Partial<Options> = {},
): Partial<Options> {
  const defaults = { ...chat.agent, ...overrides };
  const { prompt } = chat.conversation.state;
  const system = (own.instructions ?? own.system) ? undefined : systemOf(chat, defaults);
  const ownStep = own.prepareStep as PrepareStep | undefined;
  // Version 5 takes only a string as `system`.
  const leading = AI_VERSION === 5 && typeof system !== "string" ? listOf(system) : [];
  // Under version 7 the agent's `system` is only a fallback, which yields to one written ahead of the spread.
  const isFallback = AI_VERSION === 7 && !prompt && !overrides.system;
  return {
    ...prompt?.config,
    ...(prompt?.model &&
      defaults.registry && { model: defaults.registry.languageModel(prompt.model as never) }),
    ...(system && !isFallback && leading.length === 0 && { system }),
    tools: { ...chat.tools, ...own.tools },
    prepareStep:
      AI_VERSION === 7 ? carriedStep(chat, turn, system, ownStep) : rebuiltStep(chat, turn, leading, ownStep),
  } as Partial<Options>;
}

export function managedStreamText(chat: LiveChat, turn: Turn, messages: ModelMessage[]): ChatStreamText {
  const managed = (options: Partial<Options> = {}): ReturnType<typeof streamText> => {
    const { tools, prepareStep, ...defaults } = modelOptions(chat, turn, {}, options);
    if (!(options.model ?? defaults.model))
      throw new TypeError(
        "streamText needs a model: pass one, or set a prompt with a model and the agent's registry",
      );
    return streamText({
      ...(options.prompt === undefined && { messages }),
      ...defaults,
      ...Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)),
      tools,
      prepareStep,
      abortSignal: options.abortSignal ? AbortSignal.any([options.abortSignal, turn.signal]) : turn.signal,
    } as Options);
  };
  return managed as ChatStreamText;
}
