/**
 * An environment variable of the Worker. It is plain data, so that the limits can be imported by browser
 * bundles without a validator.
 */
export type Setting = { about: string } & (
  | { kind: "integer"; default?: number; min: number; max?: number }
  /** Written like `30s`, and read as milliseconds. */
  | { kind: "duration"; default?: string; minMs?: number }
  | { kind: "text"; default?: string; oneOf?: readonly string[] }
);

export type SettingsTable = Record<string, Setting>;

export type SettingValues<Table extends SettingsTable> = {
  [Name in keyof Table]:
    | (Table[Name] extends { kind: "text" } ? string : number)
    | (Table[Name] extends { default: unknown } ? never : undefined);
};
