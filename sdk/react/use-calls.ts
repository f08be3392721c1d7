import { useCallback, useRef, useState } from "react";
import { ApiError } from "../core/http.ts";
import { type ConnectionOptions, useConnection } from "./context.ts";
import { useLatest } from "./use-feed.ts";

type Call<Result> = (client: ConnectionOptions) => Promise<Result>;

interface Calls<Result> {
  /** Makes a call once the earlier ones have ended. A failure shows in `error`. */
  start: (call: Call<Result>) => void;
  /** The result of the last call that succeeded. */
  result: Result | undefined;
  error: Error | undefined;
  isLoading: boolean;
  hasToken: boolean;
}

/** Repeats a call once, with a new token, if its own was refused. */
export async function withFreshToken<Result>(call: Call<Result>, client: ConnectionOptions): Promise<Result> {
  try {
    return await call(client);
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 401 && client.refreshAccessToken)) throw error;
    return call({ baseURL: client.baseURL, accessToken: await client.refreshAccessToken() });
  }
}

/** The state of calls that a user's actions make. */
export function useCalls<Result>(options: ConnectionOptions): Calls<Result> {
  const connection = useConnection(options);
  const latest = useLatest(connection);
  const previousCall = useRef<Promise<void>>(undefined);
  const [state, setState] = useState<{ pending: number; result?: Result; error?: Error }>({ pending: 0 });

  const start = useCallback((call: Call<Result>): void => {
    const callAfter = async (previous?: Promise<void>): Promise<void> => {
      await previous;
      const outcome = await withFreshToken(call, latest.current).then(
        (result) => ({ result }),
        (error: unknown) => ({ error: error as Error }),
      );
      setState((last) => ({ ...last, ...outcome, pending: last.pending - 1 }));
    };
    setState((last) => ({ result: last.result, pending: last.pending + 1 }));
    previousCall.current = callAfter(previousCall.current);
  }, []);

  const { result, error, pending } = state;
  return { start, result, error, isLoading: pending > 0, hasToken: Boolean(connection.accessToken) };
}
