import type { ChatInput, Header } from "../../shared/chat-protocol.ts";
import type { Transcript } from "../../shared/chat-snapshot.ts";
import { MAX_SILENT_READS } from "../../shared/limits.ts";
import type { Direction, ListedRecord } from "../../shared/session.ts";
import { type ApiCall, ApiError, request } from "../core/http.ts";
import { followRecords, recordsPath, sessionPath, sessionStreamPath } from "../sessions/routes.ts";
import type { ReadRecord } from "../streams/reader.ts";
import { normalizeBaseURL } from "./base-url.ts";
import { ChatState } from "./chat-state.ts";
import type {
  ChatEndpoint,
  TriggerChatError,
  TriggerChatHeadersInput,
  TriggerChatTransportOptions,
} from "./types.ts";

export interface Appended {
  seq: number;
  /** Nothing on `.out` up to here is an answer to this record. */
  settledSeq?: number;
}

const DEFAULT_STREAM_TIMEOUT_SECONDS = 120;
/** These belong to the protocol, so a caller's headers cannot replace them. */
const RESERVED_HEADERS = ["authorization", "content-type", "accept", "last-event-id", "x-part-id"];

function baseURLOf({ baseURL }: TriggerChatTransportOptions, context: ChatEndpoint): string | undefined {
  const given = typeof baseURL === "function" ? baseURL(context) : baseURL;
  return given === undefined ? undefined : normalizeBaseURL(given);
}

function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status ?? 0);
}

/** One chat's calls to Tideway and to the application's callbacks. It keeps the token fresh. */
export class ChatClient {
  readonly chatId: string;
  readonly state = new ChatState();
  readonly #options: () => TriggerChatTransportOptions;
  readonly #reported = new WeakSet<Error>();
  #starting: Promise<void> | undefined;
  #refreshing: Promise<string> | undefined;
  #lastAppend: Promise<unknown> = Promise.resolve();

  constructor(chatId: string, options: () => TriggerChatTransportOptions) {
    this.chatId = chatId;
    this.#options = options;
  }

  /** Tells `onError` of a failure once, under the first phase that names it. */
  report(phase: TriggerChatError["phase"], cause: unknown): Error {
    const error = cause instanceof Error ? cause : new Error(String(cause), { cause });
    if (this.#reported.has(error)) return error;
    this.#reported.add(error);
    (async () => this.#options().onError?.({ phase, chatId: this.chatId, error }))().catch(() => {});
    return error;
  }

  /** A callback that fails, such as one that writes to full storage, must not break the chat. */
  publishState(): void {
    const saved = this.state.toSaved();
    if (!saved) return;
    (async () => this.#options().onSessionChange?.(this.chatId, saved))().catch((error) =>
      this.report("onSessionChange", error),
    );
  }

  /** Two reads may both see a record, and one that starts over sees it again. */
  mirrorStore(value: unknown, seq: number): void {
    if (this.state.store && seq <= this.state.store.seq) return;
    this.state.store = { value, seq };
    (async () => this.#options().onStoreChange?.(this.chatId, value))().catch((error) =>
      this.report("onStoreChange", error),
    );
  }

  /** Gets a token, by creating the session if the application can. */
  async ensureStarted(): Promise<void> {
    const { token, isMissing } = this.state;
    if (this.#options().startSession && (token === undefined || isMissing)) await this.#start();
    else if (token === undefined) await this.#refresh();
  }

  /** Appends go one after another, so that they reach the agent in the order that they were made. */
  append(input: ChatInput, partId: string, headers?: TriggerChatHeadersInput): Promise<Appended> {
    const appending = this.#lastAppend.then(() => this.#append(input, partId, headers));
    this.#lastAppend = appending.catch(() => {});
    return appending;
  }

  /** Nothing for a chat that has no session yet. */
  async transcript(): Promise<Transcript | undefined> {
    try {
      // A browser logs each 404 as an error, though a new chat is none.
      const path = `${sessionPath(this.chatId)}/transcript?ifMissing=null`;
      return (await this.#call<Transcript | null>("out", "GET", path)) ?? undefined;
    } catch (error) {
      // A server of 0.1.0 does not know `ifMissing`.
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  async recordsAfter(direction: Direction, seq: number | undefined): Promise<ListedRecord[]> {
    const path = recordsPath(sessionStreamPath(this.chatId, direction), seq);
    return (await this.#call<{ records: ListedRecord[] }>("out", "GET", path)).records;
  }

  follow(
    afterSeq: number | undefined,
    signal: AbortSignal,
    headers: TriggerChatHeadersInput | undefined,
    onSettled?: () => void,
  ): AsyncGenerator<ReadRecord, void> {
    const route = this.#route("out", headers);
    return followRecords({
      ...route,
      path: sessionStreamPath(this.chatId, "out"),
      headers: { ...route.headers, ...(onSettled && { "x-peek-settled": "1" }) },
      afterSeq,
      timeoutInSeconds: this.#options().streamTimeoutSeconds ?? DEFAULT_STREAM_TIMEOUT_SECONDS,
      maxSilentReads: MAX_SILENT_READS,
      signal,
      refreshToken: () => this.#refresh(),
      onResponse: (response) => response.headers.get("x-session-settled") === "true" && onSettled?.(),
    });
  }

  async #append(
    input: ChatInput,
    partId: string,
    headers: TriggerChatHeadersInput | undefined,
  ): Promise<Appended> {
    const path = `${sessionStreamPath(this.chatId, "in")}/append`;
    const send = (): Promise<Appended> =>
      this.#call("in", "POST", path, { json: input, headers: { "x-part-id": partId } }, headers);
    try {
      return await send().catch(async (error: unknown) => {
        if (!hasStatus(error, 404) || input.kind === "stop" || !this.#options().startSession) throw error;
        await this.#start();
        this.state.startOver();
        return send();
      });
    } catch (error) {
      if (error instanceof ApiError && error.code === "session_closed") {
        this.state.closed = { reason: (error.body?.closedReason as string | null) ?? undefined };
        this.publishState();
      }
      throw error;
    }
  }

  async #call<T>(
    endpoint: ChatEndpoint["endpoint"],
    method: string,
    path: string,
    call: ApiCall = {},
    headers?: TriggerChatHeadersInput,
  ): Promise<T> {
    const send = async (): Promise<T> => {
      const route = this.#route(endpoint, headers);
      return (
        await request<T>(method, path, { ...call, ...route, headers: { ...route.headers, ...call.headers } })
      ).data;
    };
    if (this.state.token === undefined) await this.#refresh();
    try {
      return await send();
    } catch (error) {
      if (!hasStatus(error, 401, 403)) throw error;
      await this.#refresh();
      return send();
    }
  }

  #route(
    endpoint: ChatEndpoint["endpoint"],
    extra: TriggerChatHeadersInput | undefined,
  ): Pick<ApiCall, "clientConfig" | "headers" | "fetch"> {
    const options = this.#options();
    const context = { endpoint, chatId: this.chatId };
    const headers: Header[] = [...new Headers(options.headers), ...new Headers(extra)];
    return {
      clientConfig: { baseURL: baseURLOf(options, context), accessToken: this.state.token },
      headers: Object.fromEntries(headers.filter(([name]) => !RESERVED_HEADERS.includes(name))),
      fetch: (url, init) => options.fetch?.(url, init, context) ?? fetch(url, init),
    };
  }

  #start(): Promise<void> {
    const start = async (): Promise<void> => {
      const options = this.#options();
      const chat = { taskId: options.task, chatId: this.chatId, clientData: options.clientData };
      const started = await options.startSession?.(chat);
      this.state.mayBeStreaming = false;
      this.state.isMissing = false;
      this.#useToken(started?.publicAccessToken, "startSession");
    };
    this.#starting ??= start()
      .catch((error) => Promise.reject(this.report("startSession", error)))
      .finally(() => (this.#starting = undefined));
    return this.#starting;
  }

  #refresh(): Promise<string> {
    const refresh = async (): Promise<string> => {
      const { accessToken } = this.#options();
      return this.#useToken(
        typeof accessToken === "string" ? accessToken : await accessToken({ chatId: this.chatId }),
        "accessToken",
      );
    };
    this.#refreshing ??= refresh()
      .catch((error) => Promise.reject(this.report("accessToken", error)))
      .finally(() => (this.#refreshing = undefined));
    return this.#refreshing;
  }

  #useToken(token: unknown, source: string): string {
    if (typeof token !== "string" || token === "") throw new TypeError(`${source} gave no token`);
    this.state.token = token;
    this.publishState();
    return token;
  }
}
