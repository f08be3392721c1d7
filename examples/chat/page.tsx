import { useChat } from "@ai-sdk/react";
import type { ChatTransport, UIMessage } from "ai";
import { type ReactNode, StrictMode, useEffect, useState } from "react";
import { createRoot } from "react-dom/client";
import { useTriggerChatTransport } from "tideway/chat";
import type { assistant } from "./tasks/assistant.ts";

/** Set by `app-server.ts` when it bundles this page. */
declare const TIDEWAY_URL: string;

async function askOurServer(path: string, chatId: string): Promise<{ publicAccessToken: string }> {
  const response = await fetch(`${path}?chatId=${encodeURIComponent(chatId)}`, { method: "POST" });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function App({ chatId }: { chatId: string }): ReactNode {
  const transport = useTriggerChatTransport<typeof assistant>({
    task: "assistant",
    baseURL: TIDEWAY_URL,
    accessToken: async ({ chatId }) => (await askOurServer("/token", chatId)).publicAccessToken,
    startSession: ({ chatId }) => askOurServer("/start", chatId),
  });
  const [history, setHistory] = useState<UIMessage[] | Error>();
  useEffect(() => {
    transport.loadMessages(chatId).then(setHistory, setHistory);
  }, [transport, chatId]);

  if (history instanceof Error) return <p role="alert">{history.message}</p>;
  if (!history) return <p role="status">Loading…</p>;
  return (
    <Chat
      chatId={chatId}
      history={history}
      transport={transport}
      onStop={() => void transport.stopGeneration(chatId)}
    />
  );
}

interface ChatProps {
  chatId: string;
  history: UIMessage[];
  transport: ChatTransport<UIMessage>;
  onStop: () => void;
}

function Chat({ chatId, history, transport, onStop }: ChatProps): ReactNode {
  const { messages, sendMessage, regenerate, stop, status, error } = useChat({
    id: chatId,
    messages: history,
    transport,
    resume: true,
  });
  const isBusy = status === "submitted" || status === "streaming";
  const send = (form: FormData): void => void sendMessage({ text: form.get("text") as string });
  const stopAnswer = (): void => {
    void stop();
    // After a reload, `stop` alone would only end our read.
    onStop();
  };

  return (
    <>
      <div className="scroller">
        <ol aria-label="Messages" aria-busy={isBusy}>
          {messages.map(({ id, role, parts }) => (
            <li key={id} className={role}>
              {parts.map((part) => (part.type === "text" ? part.text : "")).join("")}
            </li>
          ))}
        </ol>
      </div>
      {error && <p role="alert">{error.message}</p>}
      <form action={send}>
        <input
          name="text"
          aria-label="Message"
          placeholder="Count to 200"
          autoComplete="off"
          required
          autoFocus
        />
        <button type="submit">Send</button>
        <button type="button" onClick={stopAnswer} disabled={!isBusy}>
          Stop
        </button>
        <button type="button" onClick={() => void regenerate()} disabled={isBusy || messages.length === 0}>
          Regenerate
        </button>
      </form>
    </>
  );
}

// The address names the chat, and is all that the browser keeps.
if (!location.hash) window.history.replaceState(null, "", `#${crypto.randomUUID()}`);
createRoot(document.getElementById("chat") as HTMLElement).render(
  <StrictMode>
    <App chatId={location.hash.slice(1)} />
  </StrictMode>,
);
