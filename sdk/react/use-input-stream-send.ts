import { useCallback, useRef, useState } from "react";
import { ApiError, request } from "../core/http.ts";
import { streamPath } from "../streams/output.ts";
import { type ConnectionOptions, useConnection } from "./context.ts";
import { useLatest } from "./use-feed.ts";

export interface UseInputStreamSendResult<Data> {
  /** Values arrive in the order in which they are sent. A failure shows in `error`. */
  send: (data: Data) => void;
  isLoading: boolean;
  error: Error | undefined;
  /** Whether there is a run to send to, and a token to send with. */
  isReady: boolean;
}

async function post(path: string, data: unknown, client: ConnectionOptions): Promise<void> {
  try {
    await request("POST", path, { json: { data }, clientConfig: client });
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 401 && client.refreshAccessToken)) throw error;
    await post(path, data, { baseURL: client.baseURL, accessToken: await client.refreshAccessToken() });
  }
}

/** Sends values to an input stream of a run that is still going. */
export function useInputStreamSend<Data = unknown>(
  streamId: string,
  runId?: string,
  options: ConnectionOptions = {},
): UseInputStreamSendResult<Data> {
  const connection = useConnection(options);
  const latest = useLatest(connection);
  const previousSend = useRef<Promise<void>>(undefined);
  const [state, setState] = useState<{ pending: number; error?: Error }>({ pending: 0 });

  const send = useCallback(
    (data: Data): void => {
      const sendAfter = async (previous?: Promise<void>): Promise<void> => {
        let failure: Error | undefined;
        try {
          await previous;
          if (!runId) throw new Error("There is no run to send to yet");
          await post(streamPath(runId, "input", streamId), data, latest.current);
        } catch (error) {
          failure = error as Error;
        }
        setState(({ pending, error }) => ({ pending: pending - 1, error: failure ?? error }));
      };
      setState(({ pending }) => ({ pending: pending + 1 }));
      previousSend.current = sendAfter(previousSend.current);
    },
    [runId, streamId],
  );

  return {
    send,
    isLoading: state.pending > 0,
    error: state.error,
    isReady: Boolean(runId && connection.accessToken),
  };
}
