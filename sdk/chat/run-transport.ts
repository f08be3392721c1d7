/**
 * A chat with no session: each message triggers an ordinary task, whose stream is the answer.
 *
 * `run-answer.ts` reads that stream, `shown-answer.ts` takes back what a retry withdraws, and `run-tracker.ts`
 * keeps the run in the application's store for as long as it can be resumed.
 */
import type { ChatTransport, UIMessage, UIMessageChunk } from "ai";
import { triggerRun } from "../tasks/trigger.ts";
import { normalizeBaseURL } from "./base-url.ts";
import { runAnswer } from "./run-answer.ts";
import { memoryRunStore, RunTracker } from "./run-tracker.ts";
import type {
  RunChatError,
  RunChatTransportOptions,
  TriggerChatRunState,
  TriggerChatRunStore,
  TriggerChatTransportPayload,
} from "./run-types.ts";
import { AnswerWithdrawnError } from "./shown-answer.ts";
import type { TriggerChatReconnectOptions, TriggerChatSendMessagesOptions } from "./types.ts";

type Phase = RunChatError["phase"];
type Chat = { chatId: string; runId?: string };

/**
 * Connects the AI SDK's `useChat` to a task that is triggered for each message.
 *
 * @example
 * useChat({ transport: new RunChatTransport({ task: "answer", stream: "answer", baseURL, accessToken }) });
 */
export class RunChatTransport<
  Message extends UIMessage = UIMessage,
  Payload = TriggerChatTransportPayload<Message>,
> implements ChatTransport<Message>
{
  /** Tells `useChat` that a resumed answer comes from its start. */
  readonly resumeStreamIsReplay = true;
  readonly #options: RunChatTransportOptions<Message, Payload>;
  readonly #baseURL: string | undefined;
  readonly #store: TriggerChatRunStore;
  /** By chat: the run whose read ended in an `AnswerWithdrawnError`. */
  readonly #withdrawn = new Map<string, TriggerChatRunState>();
  /** By chat: the open read. */
  readonly #reads = new Map<string, AbortController>();

  constructor(options: RunChatTransportOptions<Message, Payload>) {
    this.#options = options;
    this.#baseURL = options.baseURL === undefined ? undefined : normalizeBaseURL(options.baseURL);
    this.#store = options.runStore ?? memoryRunStore();
  }

  sendMessages = async (
    options: TriggerChatSendMessagesOptions<Message>,
  ): Promise<ReadableStream<UIMessageChunk>> => {
    const { chatId, trigger, messages, messageId, abortSignal } = options;
    abortSignal?.throwIfAborted();
    const withdrawn = this.#withdrawn.get(chatId);
    this.#withdrawn.delete(chatId);
    const tracker =
      withdrawn && trigger === "regenerate-message" ? this.#track(withdrawn) : await this.#trigger(options);
    const last = messages.find(({ id }) => id === messageId) ?? messages.at(-1);
    const isContinuing = trigger === "submit-message" && last?.role === "assistant";
    return this.#read(tracker, "streamSubscribe", abortSignal, isContinuing ? last.id : undefined);
  };

  /** Reads the answer in progress from its start. Gives null when there is none, or it cannot be read. */
  reconnectToStream = async ({
    chatId,
    abortSignal,
  }: TriggerChatReconnectOptions): Promise<ReadableStream<UIMessageChunk> | null> => {
    const state = await this.#inPhase("reconnect", { chatId }, () => this.#store.get(chatId)).catch(
      () => null,
    );
    if (!state) return null;
    if (!state.isActive) {
      await this.#inPhase("reconnect", state, () => this.#store.delete(chatId)).catch(() => {});
      return null;
    }
    // React's strict mode resumes twice, and two reads would show the answer twice.
    if (abortSignal?.aborted || this.#reads.has(chatId)) return null;
    this.#withdrawn.delete(chatId);
    return this.#read(this.#track(state), "reconnect", abortSignal).catch(() => null);
  };

  async #trigger(options: TriggerChatSendMessagesOptions<Message>): Promise<RunTracker> {
    const { chatId, trigger, messageId, messages, body, metadata, abortSignal } = options;
    const { task, stream = "default", accessToken, triggerOptions, requestOptions } = this.#options;
    const headers = Object.fromEntries([
      ...new Headers(this.#options.headers),
      ...new Headers(options.headers),
    ]);
    const plain = { chatId, trigger, messageId, messages, request: { headers, body, metadata } };
    const request = { ...plain, abortSignal };
    const payload = await this.#inPhase<unknown>("payloadMapper", request, () =>
      this.#options.payloadMapper ? this.#options.payloadMapper(request) : plain,
    );
    const runOptions = await this.#inPhase("triggerOptions", request, () =>
      typeof triggerOptions === "function" ? triggerOptions(request) : triggerOptions,
    );
    abortSignal?.throwIfAborted();
    const { id: runId, publicAccessToken } = await this.#inPhase("triggerTask", request, async () => {
      const token = typeof accessToken === "string" ? accessToken : await accessToken({ chatId });
      if (!token) throw new TypeError("accessToken gave no token");
      const clientConfig = { baseURL: this.#baseURL, accessToken: token };
      return triggerRun({
        task,
        payload,
        options: runOptions,
        requestOptions: { ...requestOptions, clientConfig },
      });
    });
    const streamKey = typeof stream === "string" ? stream : stream.id;
    const state = { chatId, runId, publicAccessToken, streamKey, lastEventId: undefined, isActive: true };
    const tracker = this.#track(state);
    await tracker.begin();
    await this.#inPhase("onTriggeredRun", state, () => this.#options.onTriggeredRun?.(state)).catch(() => {});
    return tracker;
  }

  /** Resolves once connected. An abort ends only the read, so the run can still be resumed. */
  async #read(
    tracker: RunTracker,
    connectPhase: Phase,
    abortSignal: AbortSignal | undefined,
    continuedId?: string,
  ): Promise<ReadableStream<UIMessageChunk>> {
    const { state } = tracker;
    const reading = new AbortController();
    const end = (): void => {
      reading.abort();
      abortSignal?.removeEventListener("abort", end);
      if (this.#reads.get(state.chatId) === reading) this.#reads.delete(state.chatId);
    };
    this.#reads.set(state.chatId, reading);
    abortSignal?.addEventListener("abort", end);
    if (abortSignal?.aborted) end();

    let phase = connectPhase;
    let onConnected = (): void => {};
    const connected = new Promise<void>((resolve) => (onConnected = resolve));
    const chunks = runAnswer({
      tracker,
      clientConfig: { baseURL: this.#baseURL, accessToken: state.publicAccessToken },
      timeoutInSeconds: this.#options.timeoutInSeconds,
      continuedId,
      signal: reading.signal,
      onConnected() {
        phase = "consumeTrackingStream";
        onConnected();
      },
    });
    const nextChunk = async (): Promise<UIMessageChunk | undefined> => {
      try {
        const next = await chunks.next();
        if (!next.done) return next.value;
        if (!reading.signal.aborted) await tracker.clear();
      } catch (cause) {
        if (reading.signal.aborted) return undefined;
        end();
        if (cause instanceof AnswerWithdrawnError) {
          // `regenerate()` drops a continued message whole, which the retry would not write again.
          if (continuedId === undefined) this.#withdrawn.set(state.chatId, state);
          throw cause;
        }
        const error = this.#report(phase, state, cause);
        await tracker.clear();
        throw error;
      }
      end();
      return undefined;
    };

    let first: ReturnType<typeof nextChunk> | undefined = nextChunk();
    await Promise.race([connected, first]);
    let isCancelled = false;
    return new ReadableStream({
      async pull(stream) {
        const chunk = await (first ?? nextChunk());
        first = undefined;
        if (isCancelled) return;
        if (chunk) stream.enqueue(chunk);
        else stream.close();
      },
      cancel() {
        isCancelled = true;
        end();
      },
    });
  }

  #track(state: TriggerChatRunState): RunTracker {
    return new RunTracker(state, this.#store, (error) => this.#report("consumeTrackingStream", state, error));
  }

  async #inPhase<T>(phase: Phase, chat: Chat, work: () => T | Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw this.#report(phase, chat, error);
    }
  }

  #report(phase: Phase, { chatId, runId }: Chat, cause: unknown): Error {
    const error = cause instanceof Error ? cause : new Error(String(cause), { cause });
    (async () => this.#options.onError?.({ phase, chatId, runId, error }))().catch(() => {});
    return error;
  }
}
