import type { Command } from 'commander';

export function identityCommands(_program: Command): void {}
