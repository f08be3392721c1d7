import { useEffect, useRef, useState } from "preact/hooks";
import { send } from "./http.ts";

const DEFAULT_REFRESH_MS = 2000;
const RETRY_MS = 3000;
/** A slow answer is asked for less often, so that an open tab cannot keep a database busy. */
const REST_PER_REQUEST_MS = 4;

export interface Query<Data> {
  /** The last good answer, which stays on screen while refreshes fail. */
  data: Data | undefined;
  error: unknown;
  refresh: () => void;
}

interface Answer<Data> {
  path: string;
  data?: Data | undefined;
  error?: unknown;
}

/** Milliseconds until the next refresh, or null for none. */
type Refresh<Data> = number | null | ((data: Data) => number | null);

/** Fetches JSON and keeps it fresh, one request at a time and only while the tab is visible. */
export function useQuery<Data>(path: string, every: Refresh<Data> = DEFAULT_REFRESH_MS): Query<Data> {
  const [answer, setAnswer] = useState<Answer<Data>>({ path });
  const [round, setRound] = useState(0);
  const refresh = (): void => setRound((count) => count + 1);
  const latestEvery = useRef(every);
  latestEvery.current = every;

  useEffect(() => {
    const stop = new AbortController();
    let timer: number | undefined;
    const loadWhenVisible = (): void => {
      if (!document.hidden) void load();
      else
        document.addEventListener("visibilitychange", () => void load(), { once: true, signal: stop.signal });
    };
    const load = async (): Promise<void> => {
      const startedMs = performance.now();
      let delayMs: number | null = RETRY_MS;
      try {
        const data = await send<Data>("GET", path, { signal: stop.signal });
        if (stop.signal.aborted) return;
        setAnswer({ path, data });
        const rule = latestEvery.current;
        delayMs = typeof rule === "function" ? rule(data) : rule;
      } catch (error) {
        if (stop.signal.aborted) return;
        setAnswer((last) => ({ path, error, data: last.path === path ? last.data : undefined }));
      }
      if (delayMs === null) return;
      const restMs = (performance.now() - startedMs) * REST_PER_REQUEST_MS;
      timer = window.setTimeout(loadWhenVisible, Math.max(delayMs, Math.min(restMs, 10 * delayMs)));
    };
    void load();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [path, round]);

  const current = answer.path === path ? answer : undefined;
  return { data: current?.data, error: current?.error, refresh };
}
