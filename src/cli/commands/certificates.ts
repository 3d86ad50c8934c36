import type { Command } from 'commander';

export function certificateCommands(_program: Command): void {}
