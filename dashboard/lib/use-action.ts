import { useState } from "preact/hooks";
import { messageOf } from "../../shared/failure.ts";

export interface Action {
  busy: boolean;
  error: string | undefined;
  /** Does nothing while an earlier call is under way, so a double click acts once. */
  start: (work: () => Promise<void>) => void;
}

export function useAction(onError?: (message: string) => void): Action {
  const [busy, setBusy] = useState(false);
  const [error, setError] = useState<string>();
  const perform = async (work: () => Promise<void>): Promise<void> => {
    setBusy(true);
    setError(undefined);
    try {
      await work();
    } catch (failure) {
      setError(messageOf(failure));
      onError?.(messageOf(failure));
    } finally {
      setBusy(false);
    }
  };
  return { busy, error, start: (work) => void (busy || perform(work)) };
}
