import type { Refusals } from "../core/unsupported.ts";

/** Members of the official `chat` that ours lacks. */
export const LACKING_CHAT_MEMBERS: Refusals = [
  [["local"], "Use chat.store, or locals for what need not outlive the run."],
  [["requestUpgrade", "endAndContinue"], "Use chat.endRun."],
  [
    [
      "customAgent",
      "createSession",
      "MessageAccumulator",
      "createStopSignal",
      "writeTurnComplete",
      "pipeAndCapture",
      "turn",
      "waitForHandover",
    ],
    "Use chat.agent, which runs the turns itself.",
  ],
  [["messages"], "Use chat.agent, whose run is called for each message."],
  [
    ["setTurnTimeout", "setTurnTimeoutInSeconds", "setIdleTimeoutInSeconds"],
    "Set the agent's turnTimeout and idleTimeoutInSeconds.",
  ],
  [
    ["compact", "compactionStep", "isCompactionSafe", "getCompactionState"],
    "Use the agent's compaction option.",
  ],
  [["createAccessToken", "createWatchToken"], "Use auth.createPublicToken with a sessions scope."],
  [["createLoadTranscriptAction"], "Use the transport's loadMessages."],
  [["deferBeforeOutput"], "Await the work in onTurnStart."],
  [["forwardSubAgent"], "Write to chat.stream from a task that runs as a tool."],
  [["skills"], "Use chat.prompt.set and tools."],
  [["event", "surface", "channels"], "Receive the event in your own app, and send it to the session."],
];
