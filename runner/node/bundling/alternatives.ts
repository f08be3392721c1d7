/** What to use in place of each export and entry point of `@trigger.dev/sdk` that Tideway's SDK lacks. */
const ALTERNATIVES: [names: RegExp, advice: string][] = [
  [/^otel$/, "use logger.trace, or the OpenTelemetry packages themselves"],
  [/^(createCache|InMemoryCache)$/, "keep a Map in the module"],
  [/^deployments$/, "use `tideway versions`"],
  [
    /webhook|^(chatEvent|providerProducers|normalizeKeyString)$/i,
    "call tasks.trigger from a route of your own app",
  ],
  [/^query$/, "use runs.list"],
  [
    /^(skills|buildSkillTools|ai\/skills-runtime)$/,
    "keep the text in your own files, and offer it as a tool",
  ],
  [/^(OIDCTokenError|oidc\/aws)$/, "give the task its credentials as variables"],
  [/^ManualWaitpointPromise$/, "use the promise that wait.forToken returns"],
  [/^Session(Handle|InputChannel|OutputChannel)$/, "use the object that sessions.open returns"],
  [/^markChatAgentRunForStreamsWarning$/, "remove the call, which only turns on a warning"],
  [/^(AgentChat|ChatStream)$/, "use TriggerChatTransport"],
  [
    /^(defaultStorage|\w+TranscriptStorage|reduceTranscriptChanges)$/,
    "use hydrateMessages and onTurnComplete",
  ],
  [/^(useLoadTranscript|seedTranscriptCursor)$/, "use the transport's loadMessages"],
  [
    /^(chatChannelCustom|resolveReactionChoice|CHANNEL_TURN_ERROR_MESSAGE)$/,
    "receive the event in your own app, and send it to the session",
  ],
  [
    /^(SUB_AGENT_DATA_TYPE|(create|use)SubAgentMessages)$/,
    "write to chat.stream from a task that runs as a tool",
  ],
  [
    /^(PENDING_MESSAGE_INJECTED_TYPE|usePendingMessages|collectInjectedMessageIds|injectedMessage(Id)?sOf|isInjectionPart)$/,
    "stop the answer, and send the message as a new turn",
  ],
  [/^useChatActions$/, "send a message, or trigger a task"],
  [/^useMultiTabChat$/, "give each tab a transport of its own"],
  [/^ai\/test$/, "test the agent against `tideway dev`"],
  [/^chat-server$/, "answer the first turn in chat.agent, like any other"],
];

export function alternativeTo(name: string): string | undefined {
  return ALTERNATIVES.find(([known]) => known.test(name))?.[1];
}
