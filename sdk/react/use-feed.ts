import { type RefObject, useCallback, useEffect, useMemo, useRef, useState } from "react";
import { type ConnectionOptions, useConnection } from "./context.ts";

export interface FeedOptions extends ConnectionOptions {
  /** While false, nothing is read. What has arrived stays, and reading carries on from there. */
  enabled?: boolean;
  /** The least time between two renders. Defaults to 16. */
  throttleInMs?: number;
  /** Changing it starts the subscription afresh. */
  id?: string;
}

export interface FeedControls {
  error: Error | undefined;
  /** Stops reading and keeps what has arrived. */
  stop: () => void;
}

/**
 * What a hook has read so far. It outlives the effect that reads it, so an effect that runs again (under
 * StrictMode, or with a new token) carries on and repeats nothing.
 */
export interface Feed<View> {
  /** Reads until the end. It must change nothing once `signal` has aborted. */
  follow(client: ConnectionOptions, signal: AbortSignal, changed: () => void): Promise<void>;
  view(): View;
  /** Called after each view has been handed to React. */
  shown?(): void;
  ended?(error?: Error): void;
}

export function useLatest<T>(value: T): RefObject<T> {
  const ref = useRef(value);
  useEffect(() => {
    ref.current = value;
  });
  return ref;
}

/** `subject` names what is read, as JSON. A new subject gets a new feed. */
export function useFeed<View>(
  subject: unknown[],
  isKnown: boolean,
  options: FeedOptions,
  create: () => Feed<View>,
): View & FeedControls {
  const connection = useConnection(options);
  const { baseURL, accessToken } = connection;
  const latest = useLatest({ ...connection, throttleInMs: options.throttleInMs ?? 16 });
  const isEnabled = isKnown && (options.enabled ?? true) && Boolean(accessToken);

  const session = useMemo(() => {
    const feed = create();
    return { feed, empty: feed.view(), isOver: false, halt: (): void => {} };
  }, [JSON.stringify([subject, baseURL, options.id])]);
  const [shown, show] = useState<{ session: object; view: View; error?: Error }>();

  useEffect(() => {
    if (!isEnabled || session.isOver) return;
    const { feed } = session;
    const controller = new AbortController();
    let timer: ReturnType<typeof setTimeout> | undefined;
    let shownAt = 0;
    const publish = (error?: Error): void => {
      clearTimeout(timer);
      timer = undefined;
      shownAt = Date.now();
      show({ session, view: feed.view(), error });
      feed.shown?.();
    };
    const changed = (): void => {
      timer ??= setTimeout(() => publish(), Math.max(shownAt + latest.current.throttleInMs - Date.now(), 0));
    };
    const end = (error?: Error): void => {
      if (controller.signal.aborted) return;
      controller.abort();
      // After an error, a new token may yet succeed.
      session.isOver = !error;
      publish(error);
      feed.ended?.(error);
    };
    session.halt = () => {
      controller.abort();
      if (timer !== undefined) publish();
    };
    show((last) => (last?.error ? { ...last, error: undefined } : last));
    const refreshAccessToken =
      latest.current.refreshAccessToken && (async () => (await latest.current.refreshAccessToken?.()) ?? "");
    feed.follow({ baseURL, accessToken, refreshAccessToken }, controller.signal, changed).then(
      () => end(),
      (error: unknown) => end(error instanceof Error ? error : new Error(String(error))),
    );
    return session.halt;
  }, [session, isEnabled, accessToken]);

  const stop = useCallback(() => {
    session.isOver = true;
    session.halt();
  }, [session]);

  const current = shown?.session === session ? shown : undefined;
  return { ...(current?.view ?? session.empty), error: current?.error, stop };
}
