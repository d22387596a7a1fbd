/** The clean-up closes each app once more, and some GraphQL drivers throw on a second stop. */
export function stoppingOnce(Driver: any): any {
  return class extends Driver {
    stop() {
      return (this.stopped ??= super.stop());
    }
  };
}
