import os

from bugsink.settings.default import *  # noqa: F403

DATA = os.environ["BUGSINK_DATA"]

SECRET_KEY = os.environ["BUGSINK_SECRET"]
ALLOWED_HOSTS = ["127.0.0.1"]
TIME_ZONE = "UTC"
DATABASES["default"]["NAME"] = os.path.join(DATA, "db.sqlite3")  # noqa: F405
DATABASES["snappea"]["NAME"] = os.path.join(DATA, "snappea.sqlite3")  # noqa: F405
EMAIL_BACKEND = "django.core.mail.backends.dummy.EmailBackend"

# An event is digested before its request is answered, so no queue process is needed.
SNAPPEA = {"TASK_ALWAYS_EAGER": True}

BUGSINK = {
    "BASE_URL": os.environ["BUGSINK_URL"],
    "INGEST_STORE_BASE_DIR": os.path.join(DATA, "ingest"),
    "PHONEHOME": False,
    "SINGLE_TEAM": True,
    "SINGLE_USER": True,
    "USER_REGISTRATION": "CB_NOBODY",
}
