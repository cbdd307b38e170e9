"""What stands on a page that is open in the browser."""

import re

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
    return [" ".join(text.split()) for text in browser.execute_script(script, selector)]


def numbers(browser, selector):
    """The numbers in these elements, with percentages as shares. Labels such as p1 are not."""
    found = re.findall(
        r"(?<![\w.])([-+]?)\$?(\d[\d,]*\.?\d*)(%?)", " ".join(texts(browser, selector))
    )
    return [float(sign + x.replace(",", "")) / (100 if mark else 1) for sign, x, mark in found]


def shown(*values, digits=1):
    """Percentages, to half of their last digit."""
    return pytest.approx(values, abs=0.00501 / 10**digits)


def money(*values):
    """Amounts, to three significant digits, but whole from 10 on."""
    return [pytest.approx(x, rel=0.00501, abs=0.501 if abs(x) >= 10 else 0.00501) for x in values]


def tick(browser, position):
    browser.find_elements(By.CSS_SELECTOR, "#try-products input")[position].send_keys(" ")


def choose(browser, name, text):
    Select(browser.find_element(By.ID, name)).select_by_visible_text(text)
