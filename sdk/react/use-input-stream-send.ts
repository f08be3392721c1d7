import { useCallback } from "react";
import { request } from "../core/http.ts";
import { forJson } from "../core/values.ts";
import { streamPath } from "../streams/paths.ts";
import type { ConnectionOptions } from "./context.ts";
import { useCalls } from "./use-calls.ts";

export interface UseInputStreamSendResult<Data> {
  /** Values arrive in the order in which they are sent. A failure shows in `error`. */
  send: (data: Data) => void;
  isLoading: boolean;
  error: Error | undefined;
  /** Whether there is a run to send to, and a token to send with. */
  isReady: boolean;
}

/** Sends values to an input stream of a run that is still going. */
export function useInputStreamSend<Data = unknown>(
  streamId: string,
  runId?: string,
  options: ConnectionOptions = {},
): UseInputStreamSendResult<Data> {
  const { start, isLoading, error, hasToken } = useCalls<void>(options);
  const send = useCallback(
    (data: Data): void =>
      start(async (clientConfig) => {
        if (!runId) throw new Error("There is no run to send to yet");
        await request("POST", streamPath(runId, "input", streamId), {
          json: { data: forJson(data, "data") },
          clientConfig,
        });
      }),
    [start, runId, streamId],
  );
  return { send, isLoading, error, isReady: Boolean(runId) && hasToken };
}
