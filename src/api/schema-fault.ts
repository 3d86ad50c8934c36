import type { z } from 'zod';

function showPath(path: readonly PropertyKey[]): string {
  const parts = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key).slice(0, 100)}`));
  return parts.join('').replace(/^\./, '');
}

function describe(issue: z.core.$ZodIssue): string | undefined {
  if (issue.code === 'unrecognized_keys') return `unknown field ${JSON.stringify(issue.keys[0]?.slice(0, 100))}`;
  if (issue.code === 'invalid_key') return issue.issues[0]?.message;
  if (issue.code === 'invalid_type' && issue.message.endsWith('undefined')) return 'is required';
  return issue.message;
}

/** The fault to tell a person of, and the path to what is at fault. `whole` names the value, such as `body`. */
export function firstFault({ issues }: z.ZodError, whole: string): { problem: string; path: PropertyKey[] } {
  // A misspelt field also shows as a missing one, and the spelling is the cause.
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0];
  if (!issue) return { problem: `${whole}: is not valid`, path: [] };
  const unknownKey = issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [];
  return { problem: `${showPath(issue.path) || whole}: ${describe(issue)}`, path: [...issue.path, ...unknownKey] };
}
