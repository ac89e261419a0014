"""Headless Chromium, used as a person would: by the roles and names of what the page shows."""
import json
import os
import re
import shutil
import subprocess

from harness.support import PATIENCE_S, ROOT


class Browser:
    """chromium.ts does the work. CHROMIUM names the program, if it is not `chromium` on PATH."""

    def __init__(self):
        chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
        assert chromium, "Chromium is missing; run scripts/test-console"
        self.process = subprocess.Popen(
            ["node", ROOT / "build/console-tests/chromium.cjs", chromium, str(PATIENCE_S * 1000)],
            env={**os.environ, "NODE_PATH": str(ROOT / "console/node_modules")},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def ask(self, action, path, text):
        print(json.dumps({"action": action, "path": path, "text": str(text)}),
              file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, "the browser has exited"
        answer = json.loads(line)
        if "error" in answer:
            raise AssertionError(answer["error"])
        return answer.get("result")

    def close(self):
        self.process.communicate(timeout=PATIENCE_S)


def _pattern(text, form="{}"):
    return text.pattern if isinstance(text, re.Pattern) else form.format(re.escape(text))


class Part:
    """The page, or something on it. Every action waits until it is possible."""

    def __init__(self, browser, path=()):
        self.browser, self.path = browser, path

    def do(self, action, text=""):
        """One of the actions in chromium.ts."""
        return self.browser.ask(action, self.path, text)

    def find(self, role, name=re.compile("")):
        """`name` is the whole accessible name, or a compiled pattern for part of it."""
        return Part(self.browser, (*self.path, (role, _pattern(name, "^{}$"))))

    def panel(self, title):
        return self.find("region", title)

    def row(self, first_word):
        return self.find("row", re.compile(f"^{re.escape(first_word)} "))

    def shows(self, *texts):
        for text in texts or [""]:
            self.do("shows", _pattern(text))

    def follow(self, link):
        self.find("link", link).do("click")

    def press_button(self, name):
        self.find("button", name).do("click")

    def fill(self, fields):
        for label, text in fields.items():
            self.find("field", label).do("fill", text)

    def keys(self, *keys):
        for key in keys:
            self.do("press", key)

    def start_command(self, name, **arguments):
        self.find("field", "Command").do("choose", name)
        self.fill(arguments)
