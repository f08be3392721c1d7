import type { VNode } from "preact";

const RING = "M8 1.9a6.1 6.1 0 1 0 0 12.2A6.1 6.1 0 0 0 8 1.9Z";

/** Outlines on a 16-unit grid. */
const PATHS = {
  overview: "M2.5 13.5h11M4 11V8M8 11V3M12 11V6",
  runs: "M2.5 3 6 5.25 2.5 7.5ZM9 5.25h4.5M2.5 10.25h11M2.5 13.25h11",
  errors: `${RING}M8 5v3.5M8 10.9v.01`,
  download: "M8 2.5v8M4.75 7.25 8 10.5l3.25-3.25M3 13.5h10",
  batches: "M8 2 14 5 8 8 2 5ZM2 8l6 3 6-3M2 11l6 3 6-3",
  bulk: "M2 4.25 3.25 5.5 5.5 3M2 10.75 3.25 12 5.5 9.5M8 4.5h6M8 11h6",
  alerts: "M2.75 11.5h10.5L12 9.5v-3a4 4 0 0 0-8 0v3ZM6.5 13.75h3",
  tasks: "M5 4.5 1.75 8 5 11.5M11 4.5 14.25 8 11 11.5M9 3 7 13",
  schedules:
    "M3.5 3.5h9a1 1 0 0 1 1 1v8a1 1 0 0 1-1 1h-9a1 1 0 0 1-1-1v-8a1 1 0 0 1 1-1ZM2.5 7h11M5.5 2v2.5M10.5 2v2.5",
  queues: "M2.5 4v8M5.5 4v8M8.5 8H14M11.5 5.5 14 8l-2.5 2.5",
  runners:
    "M3 2.5h10a1 1 0 0 1 1 1V6a1 1 0 0 1-1 1H3a1 1 0 0 1-1-1V3.5a1 1 0 0 1 1-1ZM3 9h10a1 1 0 0 1 1 1v2.5a1 1 0 0 1-1 1H3a1 1 0 0 1-1-1V10a1 1 0 0 1 1-1ZM4.5 4.75H5M4.5 11.25H5",
  versions: "M2.5 2.5h5l6 6-5 5-6-6ZM5.25 5.25h.25",
  sessions:
    "M3.5 2.75h9A1.5 1.5 0 0 1 14 4.25v5.5a1.5 1.5 0 0 1-1.5 1.5H8L5 13.75v-2.5H3.5A1.5 1.5 0 0 1 2 9.75v-5.5a1.5 1.5 0 0 1 1.5-1.5Z",
  tokens: "M4 2h8M4 14h8M5 2v2.5L8 8l3-3.5V2M5 14v-2.5L8 8l3 3.5V14",
  keys: "M5.25 8a2.75 2.75 0 1 0 0 5.5 2.75 2.75 0 0 0 0-5.5ZM7.25 8.75 13 3M11 5l2 2",
  variables: "M5 2.5c-2.7 3-2.7 8 0 11M11 2.5c2.7 3 2.7 8 0 11M6.25 6l3.5 4M9.75 6l-3.5 4",
  members: "M8 2.5a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5ZM3 13.5c.3-4.7 9.7-4.7 10 0",
  eye: "M1.5 8c3-6 10-6 13 0-3 6-10 6-13 0ZM8 6.25a1.75 1.75 0 1 0 0 3.5 1.75 1.75 0 0 0 0-3.5Z",
  streams: "M1.5 5.5c2.2-3 4.3 3 6.5 0s4.3 3 6.5 0M1.5 10.5c2.2-3 4.3 3 6.5 0s4.3 3 6.5 0",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9ZM10.5 10.5 13.75 13.75",
  play: "M4.5 3 12.5 8l-8 5Z",
  pause: "M5.5 3.5v9M10.5 3.5v9",
  replay: "M2.75 8A5.25 5.25 0 1 0 4.5 4.1L2.75 5.75M2.75 2.75v3h3",
  send: "M14 2 9.5 14 7 9 2 6.5ZM14 2 7 9",
  sliders:
    "M2.5 5h6M12 5h1.5M2.5 11H4M7.5 11h6M10.25 3.25a1.75 1.75 0 1 0 0 3.5 1.75 1.75 0 0 0 0-3.5ZM5.75 9.25a1.75 1.75 0 1 0 0 3.5 1.75 1.75 0 0 0 0-3.5Z",
  copy: "M6.5 5.5h6a1 1 0 0 1 1 1v6a1 1 0 0 1-1 1h-6a1 1 0 0 1-1-1v-6a1 1 0 0 1 1-1ZM3 10.3a1 1 0 0 1-.5-.8v-6a1 1 0 0 1 1-1h6a1 1 0 0 1 .8.5",
  tick: "M3.25 8.5 6.5 11.5l6.25-7",
  close: "M4 4l8 8M12 4l-8 8",
  down: "M4.5 6.5 8 10l3.5-3.5",
  left: "M9.5 4.5 6 8l3.5 3.5",
  right: "M6.5 4.5 10 8l-3.5 3.5",
  switch: "M5 6l3-3 3 3M5 10l3 3 3-3",
  sun: "M8 5.25a2.75 2.75 0 1 0 0 5.5 2.75 2.75 0 0 0 0-5.5ZM8 1.5v1.2M8 13.3v1.2M1.5 8h1.2M13.3 8h1.2M3.4 3.4l.9.9M11.7 11.7l.9.9M3.4 12.6l.9-.9M11.7 4.3l.9-.9",
  moon: "M13.5 9.5A5.8 5.8 0 1 1 6.5 2.5a5 5 0 0 0 7 7Z",
  keyboard:
    "M2.5 4h11a1 1 0 0 1 1 1v6a1 1 0 0 1-1 1h-11a1 1 0 0 1-1-1V5a1 1 0 0 1 1-1ZM4.5 6.75h.01M8 6.75h.01M11.5 6.75h.01M5.5 9.5h5",
  leave: "M6.5 2.5h-3a1 1 0 0 0-1 1v9a1 1 0 0 0 1 1h3M6.5 8H14M11 5l3 3-3 3",
  alert: "M8 2.2 14.3 13.3H1.7ZM8 6.5v3M8 11.3v.01",
  spinner: "M8 1.9A6.1 6.1 0 1 1 1.9 8",
  queued:
    "M6.4 2.1a6.1 6.1 0 0 1 3.2 0M9.6 13.9a6.1 6.1 0 0 1-3.2 0M2.1 9.6a6.1 6.1 0 0 1 0-3.2M13.9 6.4a6.1 6.1 0 0 1 0 3.2M3.5 3.9l.4-.4M12.1 3.5l.4.4M12.5 12.1l-.4.4M3.9 12.5l-.4-.4",
  succeeded: `${RING}M5.5 8.2 7.3 10l3.2-3.7`,
  failed: `${RING}M6 6l4 4M10 6l-4 4`,
  stopped: `${RING}M3.8 3.8l8.4 8.4`,
  waiting: `${RING}M6.6 6v4M9.4 6v4`,
  clock: `${RING}M8 4.75V8l2.2 1.4`,
  info: `${RING}M8 7.5V11M8 5.2v.01`,
};

export type IconName = keyof typeof PATHS;

export function Icon({ name, size = 16 }: { name: IconName; size?: number }): VNode {
  return (
    <svg
      class={name === "spinner" ? "icon spin" : "icon"}
      width={size}
      height={size}
      viewBox="0 0 16 16"
      aria-hidden="true"
    >
      <path d={PATHS[name]} />
    </svg>
  );
}

export function Logo(): VNode {
  return (
    <svg class="logo" width="24" height="24" viewBox="0 0 24 24" aria-hidden="true">
      <rect width="24" height="24" rx="6.5" />
      <path d="M5 9.5c2.3-3.2 4.7 3.2 7 0s4.7 3.2 7 0M5 14.5c2.3-3.2 4.7 3.2 7 0s4.7 3.2 7 0" />
    </svg>
  );
}
