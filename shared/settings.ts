import { parseDuration } from "./durations.ts";
import { DO_NOT_RETRY, Failure } from "./failure.ts";
import * as limits from "./limits.ts";
import type { Setting, SettingValues } from "./setting.ts";

export const SETTINGS = {
  ...limits.engineSettings,
  ...limits.subscriptionSettings,
  ...limits.streamSettings,
  ...limits.batchSettings,
  ...limits.sessionSettings,
  ...limits.requestSettings,
  ...limits.officialCliSettings,
  ...limits.alertSettings,
  ...limits.operationsSettings,
};

export type Settings = SettingValues<typeof SETTINGS>;

function parseSetting(name: string, setting: Setting, text: string): string | number {
  const refuse = (expected: string): never => {
    throw new Failure(503, `The setting ${name} must be ${expected}`, {
      code: "misconfigured",
      headers: DO_NOT_RETRY,
    });
  };
  switch (setting.kind) {
    case "integer": {
      const { min, max = Number.MAX_SAFE_INTEGER } = setting;
      const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
      if (value >= min && value <= max) return value;
      return refuse(`a whole number ${setting.max ? `from ${min} to ${max}` : `of at least ${min}`}`);
    }
    case "duration": {
      const { minMs = 1 } = setting;
      const ms = parseDuration(text) ?? -1;
      return ms >= minMs ? ms : refuse(`a duration such as 30s or 7d, of at least ${minMs}ms`);
    }
    case "text":
      return (setting.oneOf?.includes(text) ?? true) ? text : refuse(`one of ${setting.oneOf?.join(", ")}`);
  }
}

const parsed = new WeakMap<object, Settings>();

/** The validated settings among a Worker's variables. Throws a failure that names the first bad one. */
export function readSettings(variables: object): Settings {
  let settings = parsed.get(variables);
  if (!settings) {
    const entries = Object.entries<Setting>(SETTINGS).map(([name, setting]) => {
      const given = (variables as Record<string, string | number | undefined>)[name];
      const value = given === undefined || given === "" ? setting.default : given;
      return [name, value === undefined ? undefined : parseSetting(name, setting, String(value).trim())];
    });
    settings = Object.fromEntries(entries) as Settings;
    parsed.set(variables, settings);
  }
  return settings;
}
