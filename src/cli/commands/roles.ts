import type { Command } from 'commander';

export function roleCommands(_program: Command): void {}
