import { useCallback } from "react";
import { completeToken } from "../client/tokens.ts";
import type { ConnectionOptions } from "./context.ts";
import { useCalls } from "./use-calls.ts";

export interface UseWaitTokenResult<Output> {
  /** A failure shows in `error`. */
  complete: (output: Output) => void;
  isLoading: boolean;
  /** Whether this hook has completed the token. */
  isCompleted: boolean;
  error: Error | undefined;
  /** Whether there is a token to complete, and an access token to do it with. */
  isReady: boolean;
}

/** Completes a token from `wait.createToken`, given its `publicAccessToken`. */
export function useWaitToken<Output = unknown>(
  tokenId?: string,
  options: ConnectionOptions = {},
): UseWaitTokenResult<Output> {
  const { start, result: completedId, isLoading, error, hasToken } = useCalls<string>(options);
  const complete = useCallback(
    (output: Output): void =>
      start(async (clientConfig) => {
        if (!tokenId) throw new Error("There is no token to complete yet");
        await completeToken(tokenId, output, { clientConfig });
        return tokenId;
      }),
    [start, tokenId],
  );
  const isCompleted = tokenId !== undefined && completedId === tokenId;
  return { complete, isLoading, isCompleted, error, isReady: Boolean(tokenId) && hasToken };
}
